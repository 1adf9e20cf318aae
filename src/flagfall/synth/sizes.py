"""How large a synthetic city is."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Size:
    """Zones lie in ``rows`` by ``columns``. Demand grows with the fleet. ``days`` are working days."""

    rows: int
    columns: int
    taxis: int
    days: int
    ping_seconds: int

    @property
    def zones(self) -> int:
        return self.rows * self.columns


TINY = Size(rows=2, columns=3, taxis=150, days=5, ping_seconds=120)
SMALL = Size(rows=4, columns=4, taxis=1_500, days=10, ping_seconds=120)
CITY = Size(rows=7, columns=7, taxis=10_000, days=20, ping_seconds=60)
SIZES = {"tiny": TINY, "small": SMALL, "city": CITY}
