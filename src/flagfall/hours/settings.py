"""The ``[hours]`` section of the study file."""

from typing import ClassVar, Literal, Self

from pydantic import Field, PositiveFloat, model_validator

from flagfall.study.sections.base import Section
from flagfall.study.sections.inputs import Source, Words

PERIODS = ("morning", "afternoon", "night")
DAY_TYPES = ("weekday", "weekend")


class _Files(Source):
    files: Words = ()
    """Paths, absolute or relative to the study."""

    @model_validator(mode="before")
    @classmethod
    def _from_path(cls, given: object) -> object:
        return {"files": given} if isinstance(given, str | list) else given


class PanelFiles(_Files):
    """A prepared driver-day panel."""

    FIELDS: ClassVar[tuple[str, ...]] = (
        *("driver_id", "date", "fares"),
        *(f"{period}_{what}" for what in ("hours", "orders", "subsidy") for period in PERIODS),
    )


class SubsidyFiles(_Files):
    """The subsidies per order that were paid."""

    FIELDS: ClassVar[tuple[str, ...]] = ("date", "period", "subsidy", "driver_id")


class Hours(Section):
    """Drivers' working hours, and the subsidies that would meet a rise in demand."""

    enabled: bool = False
    """Run the hours assets in every run, and not only on `--select hours`."""
    use_tariff_changes: bool = False
    """Compute the mean fare separately for each tariff, so that a change of tariff counts as a change of pay."""
    income_coefficient: PositiveFloat | None = None
    """The marginal utility of income, α. Unset: it is estimated, which needs variation in pay."""
    driver_share: float = Field(default=1.0, gt=0, le=1)
    """The part of a fare that the driver keeps."""
    fee: PositiveFloat | None = None
    """What a driver expects from an order, before any subsidy. Unset: the driver's share of the mean fare."""
    min_minutes: float = Field(default=10, gt=0, le=60)
    """An hour counts as worked with this many minutes on duty."""
    trip_gap_min: float = Field(default=30, ge=0)
    """Without GPS, a driver is taken to be on duty between trips that lie at most this many minutes apart."""
    outage_share: float = Field(default=0.3, ge=0, lt=1)
    """A day is left out if in some quarter of an hour GPS shows under this share of the usual cabs on duty."""
    estimator: Literal["joint", "nested"] = "joint"
    """`joint` takes Newton steps in all parameters; `nested` concentrates out drivers' costs. Both find one maximum."""
    draws: int = Field(default=128, ge=32, le=2000)
    """Quasi-Monte Carlo draws of each driver-day's shocks."""
    bias_correction: bool = True
    """Correct the shared parameters for the incidental-parameter bias from estimating each driver's costs."""
    intervals: Literal["profile", "wald"] = "profile"
    """`profile` widens standard errors to span profile-likelihood intervals. `wald` is quicker, but undercovers."""
    seed: int = Field(default=0, ge=0)
    """Seeds the simulation draws and the k-means clustering."""
    month_effects: bool = True
    """Add calendar-month fixed effects to drivers' costs."""
    clusters: int | None = Field(default=None, ge=1, le=20)
    """The number of k-means clusters of drivers' costs. Unset: chosen from 2 to 7."""
    demand_shock: float = Field(default=0.05, gt=0, le=1)
    """The rise in demand that subsidies must meet: 0.05 for 5%."""
    full_orders_per_hour: PositiveFloat | None = None
    """Orders per hour beyond which a driver can take no more. Unset: the 99th percentile of drivers' rates."""
    subsidy_step: PositiveFloat | None = None
    """Subsidies per order are multiples of this amount. Unset: a twentieth of the fee, to one significant digit."""
    subsidy_steps: int = Field(default=9, ge=1, le=15)
    """The largest subsidy, in steps."""
    profit_per_order: PositiveFloat | None = None
    """The operator's profit on an order. Unset: plans report no change in profit."""
    objective: Literal["cost", "profit"] = "cost"
    """`cost` minimises the subsidies that meet demand. `profit` maximises profit, counting orders beyond demand too."""
    panel: PanelFiles = PanelFiles()
    """A prepared driver-day panel, used in place of the logs."""
    subsidies: SubsidyFiles = SubsidyFiles()
    """The subsidies per order that were paid."""

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.objective == "profit" and self.profit_per_order is None:
            raise ValueError('the objective "profit" needs profit_per_order')
        if self.fee and self.use_tariff_changes:
            raise ValueError("a fixed fee cannot follow tariff changes: unset fee or use_tariff_changes")
        return self
