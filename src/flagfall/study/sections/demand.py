"""Settings of the matching function and of riders' demand."""

from typing import Annotated, Literal, Self

from pydantic import Field, NegativeFloat, PositiveFloat, PositiveInt, field_validator, model_validator

from flagfall.study.sections.base import Section

Efficiency = Annotated[float, Field(ge=1)]
Instrument = Literal["tariff", "fitted_wait", "dropoffs", "destination_match_rate", "tariff_squared", "fitted_share"]
DIMENSIONS = ("hour", "origin", "destination", "mode")


class MatchingSettings(Section):
    """The matching function between street riders and vacant taxis."""

    street_served_share: float | None = Field(default=None, ge=0.1, le=0.98)
    """The share of street riders who find a taxi today. Left out, it is measured from GPS, or is 0.8."""
    street_wait_min: float | None = Field(default=None, gt=0, le=60)
    """Street riders' minutes of waiting today, for each ride obtained. Left out, it is measured from GPS, or is 4."""
    cell_km: float = Field(default=0.4, ge=0.05, le=1)
    """The side of the grid squares in which the time between vacant taxis is measured. A square is about a block."""
    alpha: Efficiency | None = None
    """Urn-ball: matching friction of every region, 1 for the least. Left out, it is estimated."""
    region_alphas: dict[str, Efficiency] = Field(default_factory=dict)
    """Urn-ball: fixed values of alpha, by region name. They override `alpha`."""


class Demand(Section):
    """How riders choose between a street hail, a booking and public transport."""

    model: Literal["auto", "logit", "log-linear"] = "auto"
    """`logit` is the random-coefficient logit of BLP; `log-linear` has constant elasticities. `auto` is log-linear
    where supply.source is `trips`, and otherwise logit.
    """
    method: Literal["auto", "estimate", "fixed"] = "auto"
    """`auto` estimates demand where the data identify it, and otherwise assumes it. `estimate` stops with an error
    instead of assuming. `fixed` always assumes it.
    """
    instruments: tuple[Instrument, ...] | None = None
    """Excluded instruments. `tariff` is the meter's fare for the pair's all-day distance. `fitted_wait` is the wait
    predicted from supply shifters, leaving out the market's own hour and origin; `dropoffs` and
    `destination_match_rate` are two of those shifters. `tariff_squared` and `fitted_share` identify the random
    coefficients, by functional form alone. Left out: those of tariff, fitted_wait, tariff_squared and fitted_share that
    vary.
    """
    weight_instruments: bool = True
    """Weight the instruments for precision, as generalised least squares would, so that thin markets count less."""
    fixed_effects: tuple[str, ...] = Field(default=("hour*mode", "origin*mode", "destination"), max_length=5)
    """Fixed effects to absorb: hour, origin, destination and mode, alone or interacted with `*`."""
    cluster: str = "hour*origin"
    """The clusters of the standard errors, written like a fixed effect."""
    sigma_taxi: float | None = Field(default=None, ge=0, le=5)
    """Standard deviation of the random coefficient on taking a taxi. Left out, it is estimated."""
    sigma_fare: float | None = Field(default=None, ge=0)
    """Standard deviation of the random coefficient on the fare. Left out, it is estimated."""
    sigma_taxi_grid: tuple[Annotated[float, Field(ge=0, le=5)], ...] = (0.0, 0.5, 1.0, 1.5, 2.0, 3.0)
    """Values at which sigma_taxi is profiled. The largest also bounds its estimate."""
    min_market_size: float = Field(default=400, ge=0)
    """Markets with fewer travellers over the sample are left out of estimation, since they bias the wait coefficient
    toward zero. The largest third is always kept, and scenarios cover all markets.
    """
    min_first_stage_f: float = Field(default=10, ge=0)
    """Below this first-stage F, a coefficient counts as not identified."""
    street_base_wait_min: float = Field(default=2.5, ge=0)
    """Urn-ball: a street rider's wait when everyone is served."""
    other_base_waits_min: tuple[Annotated[float, Field(ge=0)], ...] = (1.0, 5.0)
    """Urn-ball: base waits under which results are also shown."""
    transit_scale: float = Field(default=1.0, gt=0)
    """Multiplies the public transport counts, for instance when they come from another year."""
    market_multiple: float = Field(default=5.0, gt=1)
    """Travellers per would-be taxi rider, where there are no public transport counts."""
    fare_elasticity: float = Field(default=-0.5, lt=0)
    """Assumed elasticity of taxi demand to all fares, where demand is not identified."""
    same_elasticity: bool = True
    """True: an assumed elasticity holds on every trip. False: it is the mean elasticity of a logit, in which dearer
    trips are more elastic.
    """
    use_surcharges: bool = True
    """Where BLP is not identified, estimate the fare elasticity from surcharges that differ by zone and hour."""
    value_of_time_per_hour: float = Field(default=20.0, ge=0)
    """Assumed money value of an hour's wait, where it is not identified. Left out, it is scaled to the fares."""
    length_bands_km: tuple[PositiveFloat, ...] = (3.22, 6.44, 9.66)
    """Log-linear: the edges between the bands of trip length, each of which has its own elasticity. The defaults are 2,
    4 and 6 miles.
    """
    station_bands: tuple[PositiveInt, ...] = (1, 3)
    """Log-linear: the edges between the bands of train stations in the origin, each with its own elasticity."""
    elasticities: dict[str, NegativeFloat] = Field(default_factory=dict)
    """Log-linear: elasticities to assume, by the names in the table `demand_groups`."""
    max_elasticity_error: PositiveFloat = 0.3
    """An elasticity from a change of tariff or from surcharges is not used if its standard error is larger."""
    weeks_around_change: int = Field(default=8, ge=0)
    """Log-linear: the weeks on each side of a change of tariff that are compared. 0 compares all the days around the
    changes that `[[tariffs]]` lists, and makes no placebo test at false dates.
    """
    cross_section: bool = False
    """Log-linear: where no change of tariff gives an elasticity, use the cross-section regression on the fare."""
    zone_file: str = ""
    """Log-linear: a table with a column `zone`, the covariates, and optionally the number of train `stations`."""
    covariates: tuple[str, ...] = ()
    """Log-linear: the columns of `zone_file` that describe a trip's origin. They enter as written: take logs first."""

    def is_log_linear(self, source: str) -> bool:
        """Whether demand is log-linear when supply comes from `source`."""
        return self.model == "log-linear" or (self.model == "auto" and source == "trips")

    @field_validator("length_bands_km", "station_bands")
    @classmethod
    def _rising(cls, edges: tuple[float, ...]) -> tuple[float, ...]:
        if sorted({round(edge, 1) for edge in edges}) != [round(edge, 1) for edge in edges]:
            raise ValueError("list them in rising order, at least 0.1 apart")
        return edges

    @model_validator(mode="after")
    def _covariates_have_a_file(self) -> Self:
        if self.covariates and not self.zone_file:
            raise ValueError("covariates are columns of zone_file, which is not set")
        return self

    @field_validator("fixed_effects", "cluster")
    @classmethod
    def _known_dimensions(cls, value: str | tuple[str, ...]) -> str | tuple[str, ...]:
        for term in [value] if isinstance(value, str) else value:
            if not set(dimensions(term)) <= set(DIMENSIONS):
                raise ValueError(f"'{term}' must be one of {', '.join(DIMENSIONS)}, or several joined by '*'")
        return value


def dimensions(term: str) -> tuple[str, ...]:
    """The parts of a fixed effect such as ``hour*mode``."""
    return tuple(part.strip() for part in term.split("*"))
