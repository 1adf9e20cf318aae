"""How a run reports its progress."""

import time

_LEAST_SECONDS = 2


class Countdown:
    """Says how much of some work is done, and how long the rest will take at the pace so far."""

    def __init__(self, total: int, done: int = 0) -> None:
        self._total, self._done_before, self._started = total, done, time.monotonic()

    def __call__(self, done: int) -> str:
        text, elapsed = f"{done:,}/{self._total:,}", time.monotonic() - self._started
        if elapsed < _LEAST_SECONDS or not self._done_before < done < self._total:
            return text
        left = elapsed * (self._total - done) / (done - self._done_before)
        return f"{text}, about {f'{left / 60:.0f} min' if left >= 90 else f'{max(left, 1):.0f} s'} left"


class Observer:
    """Hears how a run is going. The command line shows it; in the UI the run's log does."""

    error: BaseException | None = None
    """What an asset raised, other than a failure that it could record."""

    def waiting(self) -> None:
        """Another run holds the study."""

    def progress(self, asset: str, text: str) -> None:
        """``asset`` is at work."""

    def finished(self, asset: str, stored: int, failed: int, seconds: float) -> None:
        """``asset`` stored and failed on so many days; one that is not daily counts as one day."""
