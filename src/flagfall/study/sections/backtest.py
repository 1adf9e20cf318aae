"""Settings of the backtest, which compares the model's prediction with a past change."""

from datetime import date
from typing import Any

from pydantic import Field, field_validator

from flagfall.study.sections.base import Section
from flagfall.study.sections.scenarios import Scenario


class Backtest(Section):
    """Predict a past change from the days before it, and compare with what followed. `flagfall backtest` sets these."""

    at: date | None = None
    """The first day of the change. While it is set, every run keeps the backtest up to date."""
    weeks: int = Field(default=8, ge=1, le=104)
    """The model is estimated on this many weeks before the change, and compared with as many weeks after it."""
    levers: dict[str, Any] = Field(default_factory=dict)
    """What changed, as under `[scenarios.NAME]`. Unless one changes prices, a change of fares is read off the logs."""

    @field_validator("levers")
    @classmethod
    def _only_those_pulled(cls, levers: dict[str, Any]) -> dict[str, Any]:
        return Scenario.model_validate(levers).model_dump(mode="json", exclude_defaults=True)
