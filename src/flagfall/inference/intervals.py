"""Intervals from draws, and the draws that failed."""

from collections.abc import Callable, Sequence

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from flagfall.estimate.drawn import Drawn, Value
from flagfall.parallel import Arrays
from flagfall.typing import Floats


def interval(drawn: Drawn[Value], figure: Callable[[Value], ArrayLike], days: int) -> dict[str, Floats]:
    """``std_error``, ``low`` and ``high`` of a figure: the estimate ± t × the draws' deviation, at 95%.

    However many draws there are, the deviation is known only as well as the days allow, so t has the degrees of
    freedom of whichever are fewer. All three are NaN when fewer than three draws succeeded.
    """
    estimate, error = np.asarray(figure(drawn.estimate), float), drawn.interval(figure)["std_error"]
    reach = special.stdtrit(max(min(len(drawn.succeeded), days) - 1, 1), 0.975) * error
    return {"std_error": error, "low": estimate - reach, "high": estimate + reach}


def failure(reason: object) -> Arrays:
    """What a draw's task returns in place of an answer."""
    return {"failure": np.array(str(reason))}


def gather(estimate: Value, results: Sequence[Arrays]) -> tuple[Drawn[Value], list[str | None]]:
    """The draws that tasks returned, and for each the reason that it failed, if it did."""
    draws = [None if "failure" in result else estimate.from_arrays(result) for result in results]
    return Drawn(estimate, draws), [str(result["failure"]) if "failure" in result else None for result in results]
