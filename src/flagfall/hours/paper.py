"""The figures that Wang, Wang, Chan and Zhang (2024) report, and where this package departs from their paper.

- Table 6's c2 and c3 are exchanged: see `published`.
- The paper takes 100 pseudo-random draws. We take 128 lattice points (`draws`), because simulation noise biases the
  log-likelihood and creates false maxima.
- Equation 18 sums probabilities. We sum their logarithms, without which the nested and joint estimators would differ.
- Equation 20 has one constraint, which the text puts on hours. We put one on each period's orders, as its Table 13
  does.
- Equation 20 maximises profit, which is ``objective = "profit"``. By default plans minimise the subsidies paid, since
  orders beyond demand do not exist. The two agree when such orders are worth nothing.
- A period that a driver never worked is reported at the highest estimated cost, as in the paper, and flagged. In plans
  it stays unworked, so that no plan counts on hours that were never seen. One always worked in full is treated alike.
- The paper's driver is fully occupied at 1.2 orders an hour, its 99th percentile. A study takes its own 99th
  percentile, since taxis take more.
- Month effects are measured from the first month, since not every study has an experiment's month.
- The paper's weekend includes Sunday in one place and not in another. We include it, as its subsidies and figures do.
- Table 2 does not say how its standard errors were computed. We cluster by date, since subsidies are set by date.
- The paper finds six clusters "most accurate", without a criterion. We use the Calinski-Harabasz ratio.
- The paper gives an income elasticity of 0.06 in its introduction and 0.008 in section 6.1. Ours is that of expected
  hours to pay per order in all periods.
"""

from typing import Literal

from flagfall.errors import UsageError
from flagfall.hours.model import Preferences


def published(reading: Literal["swapped", "printed"] = "swapped") -> Preferences:
    """The paper's Table 6, for a platform in Vancouver.

    As printed, ``3 c4 + 2 c2 < 0``: utility is convex in total hours and many drivers would work all 18. Exchanging
    c2 and c3 gives the behaviour that the paper describes. That the two were swapped is our inference.
    """
    if reading not in ("swapped", "printed"):
        raise UsageError(f"The reading is 'swapped' or 'printed', not {reading!r}.")
    c2, c3 = (-0.45, -0.07) if reading == "printed" else (-0.07, -0.45)
    return Preferences(0.06, c2, c3, 0.13, (1.27, 0.53, 0.78, 0.73, -0.01))


TRIALS = (
    Preferences(0.87, -0.46, 0.19, 0.20),
    Preferences(0.38, -0.96, -0.72, 0.41),
    Preferences(0.11, 0.70, 0.64, 0.40),
)
"""The true values of the paper's three simulation trials (Table 4). It does not give their shocks' covariance."""
