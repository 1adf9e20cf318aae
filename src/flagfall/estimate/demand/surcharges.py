"""The response of all riders to fares, from surcharges that differ by zone and hour.

It is used where BLP has no choice of mode to observe, as on a platform whose logs hold bookings alone. The IV
regression is

    log riders_ho = b × price_ho + hour_h + a polynomial in h for each origin o

where the price is the fare plus the value of the wait, at the origin's all-day mix of trips, and the tariff is its
instrument. So b is identified by steps in the tariff against each zone's smooth trend through the day.
"""

from dataclasses import dataclass

import numpy as np

from flagfall.estimate.demand.markets import Travel
from flagfall.estimate.demand.model import FLATTEST
from flagfall.market.arrays import ratio
from flagfall.study.sections.demand import Demand
from flagfall.typing import Floats

FEWEST_RIDERS = 30
"""An origin is left out if its mean hour has fewer riders than this over the whole sample."""
FEWEST_STEPS = 20
"""The least effective number of zone-hours with a distinct tariff. A few surcharges may only mark peaks of demand."""
LEAST_STEP = 0.01
"""The least standard deviation of the residualised tariff, as a share of the mean fare."""
MOST_DEGREE = 3


@dataclass(frozen=True)
class Slope:
    """The elasticity of all riders to all fares."""

    elasticity: float
    std_error: float


def slope_from_surcharges(travel: Travel, tariff: Floats, settings: Demand) -> Slope | None:
    """The IV estimate, or None unless it is precise and negative. `tariff` is ``[hour, origin, destination, mode]``."""
    hours, riders = len(travel.riders), travel.riders.sum(axis=(2, 3))
    mix = ratio(travel.riders.sum(axis=0), riders.sum(axis=0)[:, None, None])
    hour, origin = np.nonzero((riders > 0) & (riders.mean(axis=0) * travel.days >= FEWEST_RIDERS))
    if len(hour) < FEWEST_STEPS:
        return None
    prices = travel.fares + travel.waits * settings.value_of_time_per_hour / 60
    columns = [
        np.log(riders[hour, origin]),
        *((each * mix).sum(axis=(2, 3))[hour, origin] for each in (prices, tariff)),
    ]
    course = np.polynomial.legendre.legvander(np.linspace(-1, 1, hours), min(MOST_DEGREE, hours // 3))[hour]
    trends = (np.eye(riders.shape[1])[origin][:, :, None] * course[:, None, :]).reshape(len(hour), -1)
    weight = np.sqrt(riders.mean(axis=0)[origin, None])
    controls = weight * np.column_stack([np.eye(hours)[hour], trends])
    projection = controls @ np.linalg.pinv(controls, rcond=1e-9)
    weighted = weight * np.column_stack(columns)
    y, x, z = (weighted - projection @ weighted).T

    fare = float((travel.riders * travel.fares).sum() / travel.riders.sum())
    if z @ z <= (LEAST_STEP * fare) ** 2 * (weight**2).sum() or (z @ z) ** 2 < FEWEST_STEPS * (z**4).sum():
        return None
    free = np.maximum(1 - np.diag(projection) - z**2 / (z @ z), 1e-3)  # HC2, for the many controls

    def fit(outcome: Floats, regressor: Floats) -> tuple[float, float]:
        slope = z @ outcome / (z @ regressor)
        return float(slope), float(
            np.sqrt((z**2 * (outcome - slope * regressor) ** 2 / free).sum()) / abs(z @ regressor)
        )

    passed_on, error = fit(x, z)
    if passed_on <= np.sqrt(settings.min_first_stage_f) * error:
        return None
    found = Slope(*(fare * figure for figure in fit(y, x)))
    falls = found.elasticity + 2 * found.std_error < FLATTEST
    return found if falls and found.std_error <= settings.max_elasticity_error else None
