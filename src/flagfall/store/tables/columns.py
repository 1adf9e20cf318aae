"""Columns that tables of several modules share."""

from flagfall.store.schema import Column


def number(name: str, description: str, *, nullable: bool = False) -> Column:
    return Column(name, "DOUBLE", description, nullable)


def count(name: str, description: str, *, nullable: bool = False) -> Column:
    return Column(name, "BIGINT", description, nullable, low=0)


def amount(name: str, description: str, *, nullable: bool = False) -> Column:
    return Column(name, "DOUBLE", description, nullable, low=0)


def share(name: str, description: str, *, nullable: bool = False) -> Column:
    return Column(name, "DOUBLE", description, nullable, low=0, high=1)


DATE = Column("date", "DATE", "Local date.")
HOUR = Column("hour", "BIGINT", "Hour of the local clock.", low=0, high=23)
PERIOD = Column("period", "BIGINT", "Period of the work window, from 1.", low=1)
ZONE = Column("zone", "VARCHAR", "Market zone.")
INTERVAL = (
    number("low", "Lower end of the 95% interval.", nullable=True),
    number("high", "Upper end of the 95% interval.", nullable=True),
)
