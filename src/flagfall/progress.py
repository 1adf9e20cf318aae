"""The progress of long work, in words."""

from time import monotonic

_LEAST_SECONDS = 2


class Countdown:
    """Says how much of some work is done, and how long the rest will take at the pace so far."""

    def __init__(self, total: int, done: int = 0) -> None:
        self._total, self._done_before, self._started = total, done, monotonic()

    def __call__(self, done: int) -> str:
        text, elapsed = f"{done:,}/{self._total:,}", monotonic() - self._started
        if elapsed < _LEAST_SECONDS or not self._done_before < done < self._total:
            return text
        left = elapsed * (self._total - done) / (done - self._done_before)
        return f"{text}, about {f'{left / 60:.0f} min' if left >= 90 else f'{max(left, 1):.0f} s'} left"
