"""The figures that Wang, Wang, Chan and Zhang (2024) report."""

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
