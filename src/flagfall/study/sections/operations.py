"""How a study is run and kept up to date. None of these settings changes a result."""

from pydantic import Field, field_validator

from flagfall.study.sections.base import Section


class DaskSettings(Section):
    """Where heavy work runs."""

    scheduler: str | None = None
    """The address of a Dask scheduler, such as "tcp://head:8786". Without one, a local cluster is started."""
    workers: int | None = Field(default=None, ge=1)
    """Processes in the local cluster; by default one for each core, within a container's CPU quota."""
    ingest: bool = False
    """Also read raw files and run the daily assets on the cluster. Its workers then see pings, and need the study and
    the raw files at the same paths, on a file system with working locks."""
    timeout_seconds: float = Field(default=60, gt=0)
    """How long to wait for the scheduler, and for a worker when all are gone or paused."""


class ArrivalSettings(Section):
    """How new raw files are picked up while `flagfall ui` runs."""

    watch: bool = True
    """Whether the sensor and the schedule start switched on."""
    poll_seconds: int = Field(default=30, ge=1)
    """How often the sensor looks at the raw folder."""
    settle_seconds: float = Field(default=60, ge=0)
    """The sensor ignores a file until its size and modification time have been unchanged for this long."""
    estimate_cron: str = "0 3 * * *"
    """When to re-estimate if the panel has changed, as a cron line in the city's time zone."""
    overdue_hours: float | None = Field(default=None, gt=0)
    """A feed whose newest file is older than this is overdue. Leave it out for a study of past data."""
    keep_pings_days: int | None = Field(default=None, ge=0)
    """Keep staged pings for this many of the newest days. Older ones are read again from the raw files if needed. If
    those are gone too, the street curve uses the days that still have pings, and a changed setting fails the day, which
    keeps its tables. Newer code alone leaves such a day as it is.
    """

    @field_validator("estimate_cron")
    @classmethod
    def _is_cron(cls, line: str) -> str:
        if line != cls.model_fields["estimate_cron"].default:  # spares an idle run the import
            from croniter import croniter

            if not croniter.is_valid(line, strict=True) or len(line.split()) > 5:
                raise ValueError('write five cron fields (minute, hour, day, month, weekday), such as "0 3 * * *"')
        return line


class AlertSettings(Section):
    """Alerts on failures."""

    command: str | tuple[str, ...] | None = None
    """A command to run once for each new failure, killed run or overdue feed, in the study folder and without a shell.
    The message is on its standard input and in FLAGFALL_MESSAGE.
    """


class WarehouseSettings(Section):
    """Access to the DuckDB warehouse."""

    wait_seconds: float = Field(default=10, ge=0)
    """How long to wait for another program that has the warehouse open."""
    memory_mb: int = Field(default=1000, ge=100)
    """DuckDB's memory limit, beyond which it spills to disk."""
