"""All the settings of a study."""

from typing import Self

from pydantic import field_validator, model_validator

from flagfall.carpool.settings import Carpool
from flagfall.hours.settings import Hours
from flagfall.queues.settings import Queues
from flagfall.study.sections.backtest import Backtest
from flagfall.study.sections.base import Section
from flagfall.study.sections.city import CalendarSettings, CitySettings, Tariff
from flagfall.study.sections.cleaning import Checks, Cleaning, Merging, Pickups
from flagfall.study.sections.demand import Demand, MatchingSettings
from flagfall.study.sections.estimation import DriverSettings, Estimation, SupplySettings
from flagfall.study.sections.inputs import Inputs, Zones
from flagfall.study.sections.model import Dispatch, ModelSettings
from flagfall.study.sections.operations import AlertSettings, ArrivalSettings, DaskSettings, WarehouseSettings
from flagfall.study.sections.scenarios import Regulation, Scenario
from flagfall.study.sections.spans import ASSUMABLE, MONEY_DEFAULTS, Spans
from flagfall.study.sections.week import Groups, Week


class Settings(Section):
    """The contents of ``flagfall.toml``, laid over its preset."""

    preset: str = "singapore"
    """The raw layout whose settings apply wherever this file is silent."""
    city: CitySettings = CitySettings()
    calendar: CalendarSettings = CalendarSettings()
    tariffs: tuple[Tariff, ...] = ()
    """The meter's rules, each from its date. They price trips whose log has no fare, and date changes of fare."""
    cleaning: Cleaning = Cleaning()
    merging: Merging = Merging()
    checks: Checks = Checks()
    pickups: Pickups = Pickups()
    model: ModelSettings = ModelSettings()
    matching: MatchingSettings = MatchingSettings()
    dispatch: Dispatch = Dispatch()
    demand: Demand = Demand()
    inputs: Inputs = Inputs()
    zones: Zones = Zones()
    estimation: Estimation = Estimation()
    supply: SupplySettings = SupplySettings()
    drivers: DriverSettings = DriverSettings()
    spans: Spans = Spans()
    scenarios: dict[str, Scenario] = {}  # noqa: RUF012 - pydantic copies defaults
    """Scenarios to run beside the standard ones, by name."""
    week: Week = Week()
    groups: Groups = Groups()
    backtest: Backtest = Backtest()
    regulation: Regulation = Regulation()
    hours: Hours = Hours()
    carpool: Carpool = Carpool()
    queues: Queues = Queues()
    dask: DaskSettings = DaskSettings()
    arrivals: ArrivalSettings = ArrivalSettings()
    alerts: AlertSettings = AlertSettings()
    warehouse: WarehouseSettings = WarehouseSettings()

    @field_validator("tariffs")
    @classmethod
    def _in_order(cls, tariffs: tuple[Tariff, ...]) -> tuple[Tariff, ...]:
        if len({tariff.since for tariff in tariffs}) < len(tariffs):
            raise ValueError("two tariffs start on the same day; give each its own `from`")
        return tuple(sorted(tariffs, key=lambda tariff: tariff.since))

    @model_validator(mode="after")
    def _values_lie_in_their_spans(self) -> Self:
        """A span that leaves out the default moves the value to its middle. One in money keeps it from being scaled."""
        for name, about in ASSUMABLE.items():
            low, value, high = self.span(name)
            if not low <= value <= high:
                if self._is_changed(about.section, name):
                    raise ValueError(f"{about.section}.{name} = {value:g} is outside spans.{name}; change one of them")
                value = (low + high) / 2
            elif name not in MONEY_DEFAULTS or name not in self.spans.model_fields_set:
                continue
            vars(self)[about.section] = getattr(self, about.section).model_copy(update={name: value})
        return self

    @property
    def unset_money(self) -> list[str]:
        """The sums that are scaled to the study's fares. An asset that reads one declares this as a setting too."""
        return [name for name, (part, _) in MONEY_DEFAULTS.items() if name not in getattr(self, part).model_fields_set]

    def span(self, name: str) -> tuple[float, float, float]:
        """The low end, value and high end of one of `ASSUMABLE`. A changed value without a span of its own is known."""
        about = ASSUMABLE[name]
        value = about.fallback if (given := getattr(getattr(self, about.section), name)) is None else given
        known = self._is_changed(about.section, name) and not self._is_changed("spans", name)
        low, high = (value, value) if known else getattr(self.spans, name)
        return low, value, high

    def _is_changed(self, section: str, name: str) -> bool:
        part = getattr(self, section)
        return bool(getattr(part, name) != type(part).model_fields[name].default)
