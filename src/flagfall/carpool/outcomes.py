"""What a rule achieves, as in the paper's Table 5."""

import numpy as np

from flagfall.carpool.model import Market
from flagfall.carpool.parameters import COMMISSION
from flagfall.carpool.rules import Matching
from flagfall.typing import Floats

OUTCOMES = (
    *("driver_match_rate", "passenger_match_rate", "driver_surplus", "passenger_surplus", "passenger_surplus_net"),
    *("total_surplus_net", "surplus_per_agent", "revenue", "driver_time_s", "passenger_time_s"),
    *("driver_wait_if_matched_s", "passenger_wait_if_matched_s", "drivers_waiting", "passengers_waiting", "detour_km"),
)


def search_ends(market: Market, matching: Matching) -> tuple[Floats, Floats]:
    """When each driver and each passenger left. The unmatched stay to their deadline, under the planner too."""
    drivers, passengers = market.drivers[:, 1].copy(), market.passengers[:, 1].copy()
    drivers[market.driver[matching.pairs]] = passengers[market.passenger[matching.pairs]] = matching.matches[:, 2]
    return drivers, passengers


def _mean(values: Floats) -> float:
    return float(values.mean()) if values.size else np.nan


def measure(
    market: Market,
    matching: Matching,
    *,
    fare: Floats,
    detour_km: Floats,
    span: tuple[float, float],
    commission: float = COMMISSION,
) -> dict[str, float]:
    """Each of `OUTCOMES` for agents who arrive in ``span``; NaN where nobody counts.

    ``fare`` is by passenger and ``detour_km`` by pair. Numbers waiting are exact averages over the span.
    """
    first, last = span
    i, j = market.driver[matching.pairs], market.passenger[matching.pairs]
    found, counted, served = {}, {}, {}
    sides = zip(
        ("driver", "passenger"), (market.drivers, market.passengers), (i, j), search_ends(market, matching), strict=True
    )
    for side, windows, members, ends in sides:
        arrival = windows[:, 0]
        counted[side] = (arrival >= first) & (arrival < last)
        served[side] = np.bincount(members, minlength=len(windows)).astype(float)
        found[f"{side}_match_rate"] = _mean(served[side][counted[side]])
        found[f"{side}_time_s"] = _mean((ends - arrival)[counted[side]])
        found[f"{side}_wait_if_matched_s"] = _mean((ends - arrival)[counted[side] & (served[side] > 0)])
        found[f"{side}s_waiting"] = float((ends.clip(first, last) - arrival.clip(first, last)).sum()) / (last - first)
    drivers, passengers = matching.driver_surplus[counted["driver"]], matching.passenger_surplus[counted["passenger"]]
    found["driver_surplus"], found["passenger_surplus"] = _mean(drivers), _mean(passengers)
    found["passenger_surplus_net"] = _mean(passengers - market.outside_value[counted["passenger"]])
    found["total_surplus_net"] = found["driver_surplus"] + found["passenger_surplus_net"]
    found["surplus_per_agent"] = _mean(np.concatenate([drivers, passengers]))
    found["revenue"] = commission * _mean((fare * served["passenger"])[counted["passenger"]])
    found["detour_km"] = _mean(detour_km[matching.pairs][counted["passenger"][j]])
    return {name: found[name] for name in OUTCOMES}
