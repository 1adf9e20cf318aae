"""The figures that Liu, Wan and Yang (2021) report, and where this package departs from their paper.

Table 5 is only set beside ours: nothing is computed from it.

- Appendix E discounts the later arrival of a pair. We discount the earlier, who is the one that waits.
- Table 5 calls its total a weighted average, but its numbers are driver plus net passenger surplus. That is
  ``total_surplus_net``, and ``surplus_per_agent`` is the gross average.
- The planner's times in the market fit only if the unmatched stay to their deadline, so ours do.
  ``*_wait_if_matched_s`` leaves them out.
- The paper's value function is 0 at the deadline, which omits the last choice. Ours counts that choice, and assumes
  continuous checking in place of a check every 2 seconds.
- The GMM weights are not stated. We use efficient ones, and add a band for trips over 40 km: unweighted estimates can
  drift without bound.
- The paper divides moments by their sample standard deviation. We put a floor under it (`inequalities.studentised`),
  or cells without events would reject the truth.
- The paper's lower bounds resample similar lists of requests. We use the list that each driver faced, which is faster
  and accepts the truth.
- The paper counts any answer within a minute as one on arrival. We count only requests already waiting, and allow for
  the minute in (14), or that equality would fail at the truth.
- The paper's upper bound counts any acceptable request. Our extended inequalities count only those that appear before
  the horizon ends, which is tighter.
- The paper tests a large grid and simulates 40 vectors. We search adaptively and by default simulate 13, because a test
  takes seconds.
- The alternative's base fare is 10, not the printed 3 (`parameters.ALTERNATIVE_FARE`), and 8 in synthetic logs
  (`synthetic.SWITCHING_FARE`).
"""

from dataclasses import replace

from scipy.stats import qmc

from flagfall.carpool.parameters import PUBLISHED, DriverPreferences, Parameters

TABLE_4 = {
    "intercept": (12.36, 21.05),
    "detour_cost": (3.28, 4.67),
    "route_length": (-0.81, -0.57),
    "detour_sd": (0.11, 0.28),
    "noise_sd": (2.39, 12.25),
    "discount": (1.93e-4, 4.10e-4),
}
PASSENGER_HORIZON_RATE = (0.0016, 0.0020)

PAPER_RULES = ("decentralised", "greedy", "patient", "hybrid", "noisy_hybrid", "dag", "omniscient")
_LOWS_AND_HIGHS = {
    "driver_match_rate": ((0.72, 0.76, 0.80, 0.77, 0.75, 0.83, 0.80), (0.76, 0.80, 0.84, 0.81, 0.79, 0.87, 0.84)),
    "passenger_match_rate": ((0.52, 0.56, 0.58, 0.55, 0.54, 0.60, 0.58), (0.56, 0.58, 0.61, 0.59, 0.58, 0.62, 0.61)),
    "driver_surplus": ((6.55, 5.73, 5.54, 6.71, 6.59, 4.47, 7.78), (10.33, 8.81, 9.07, 10.84, 10.73, 6.94, 12.94)),
    "passenger_surplus_net": ((3.77, 3.94, 3.84, 3.89, 3.83, 3.84, 4.88), (4.22, 4.45, 4.29, 4.35, 4.29, 4.29, 5.94)),
    "total_surplus_net": (
        (10.76, 10.18, 9.83, 11.03, 10.89, 8.74, 13.28),
        (14.13, 12.93, 13.00, 14.79, 14.69, 10.87, 18.16),
    ),
    "revenue": ((1.02, 1.09, 1.11, 1.08, 1.06, 1.14, 1.25), (1.15, 1.19, 1.23, 1.21, 1.18, 1.24, 1.46)),
    "driver_time_s": (
        (389.68, 239.24, 486.02, 362.73, 359.76, 549.75, 393.32),
        (490.02, 306.28, 534.91, 428.52, 421.09, 604.87, 595.64),
    ),
    "passenger_time_s": (
        (242.65, 218.91, 423.57, 294.20, 287.05, 461.04, 265.60),
        (324.57, 293.19, 546.61, 428.47, 419.13, 599.45, 360.85),
    ),
    "drivers_waiting": (
        (102.67, 62.29, 126.06, 94.56, 93.83, 142.43, 105.04),
        (128.21, 79.53, 140.05, 110.90, 110.34, 157.21, 159.41),
    ),
    "passengers_waiting": (
        (87.92, 79.34, 153.37, 106.42, 103.70, 167.02, 98.17),
        (117.30, 106.25, 197.80, 154.78, 151.72, 216.97, 135.67),
    ),
    "detour_km": ((3.54, 4.24, 4.03, 3.72, 3.70, 4.47, 3.71), (4.09, 4.59, 4.47, 4.26, 4.27, 4.86, 4.14)),
}
TABLE_5 = {
    (rule, outcome): (low, high)
    for outcome, (lows, highs) in _LOWS_AND_HIGHS.items()
    for rule, low, high in zip(PAPER_RULES, lows, highs, strict=True)
}


def published_vectors(count: int, seed: int = 0) -> list[Parameters]:
    """The published midpoints, then a Latin hypercube in the published intervals.

    The paper gives only the projections of its confidence set, and their box is larger than the set.
    """
    lows, highs = zip(*TABLE_4.values(), PASSENGER_HORIZON_RATE, strict=True)
    points = qmc.scale(qmc.LatinHypercube(len(lows), rng=seed).random(max(count - 1, 1)), lows, highs)[: count - 1]
    others = [
        replace(PUBLISHED, drivers=DriverPreferences(*p[:-1]), passenger_horizon_rate=p[-1]) for p in points.tolist()
    ]
    return [PUBLISHED, *others]
