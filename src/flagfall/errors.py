"""Failures that a user can act on. The command line prints these without a traceback."""

from os import PathLike


class FlagfallError(Exception):
    """The root of every expected failure. The message gives the cause and what to do."""

    exit_code = 1


class UsageError(FlagfallError, ValueError):
    """A wrong call or a wrong study file."""

    exit_code = 2


class InputError(FlagfallError):
    """A user's file cannot be read as it is."""

    def __init__(self, file: str | PathLike[str], cause: str, remedy: str, place: str = "") -> None:
        super().__init__(str(file), cause, remedy, place)
        self.file, self.cause, self.remedy, self.place = str(file), cause, remedy, place

    def __str__(self) -> str:
        where = f"{self.file}, {self.place}" if self.place else self.file
        return f"{where}: {self.cause.rstrip('.')}. {self.remedy}"


class EstimationError(FlagfallError):
    """The data cannot support the estimate that was asked for."""


class ConvergenceError(EstimationError):
    """An iteration stopped short of its tolerance."""


class CheckError(FlagfallError):
    """A table failed its checks and was not stored."""


class WarehouseError(FlagfallError):
    """The warehouse is locked, damaged, full or of a newer format."""
