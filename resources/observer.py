"""How a run reports its progress."""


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
