"""Progress callbacks of a run."""


class Observer:
    """Receives a run's progress. The command line displays it; in the UI it goes to the run's log."""

    error: BaseException | None = None
    """The exception that an asset raised, unless it was recorded as an ordinary failure."""

    def waiting(self) -> None:
        """Called when another run holds the study's lock."""

    def progress(self, asset: str, text: str) -> None:
        """Called while ``asset`` is computing."""

    def finished(self, asset: str, stored: int, failed: int, seconds: float) -> None:
        """Called with the numbers of partitions stored and failed. An unpartitioned asset counts as one."""
