"""Numbers and names as the report writes them."""

import datetime as dt
import math
from collections.abc import Iterable
from typing import TypeGuard

MISSING = "–"
MINUS = "−"


def known(value: float | None) -> TypeGuard[float]:
    return value is not None and math.isfinite(value)


def decimals(value: float, significant: int = 3) -> int:
    """How many decimals show that many significant digits. Whole digits are never rounded away."""
    return max(0, significant - 1 - math.floor(math.log10(abs(value)))) if value else 0


def number(value: float | None, digits: int | None = None, signed: bool = False) -> str:
    """``1,234``, ``12.3`` or ``−0.0123``. What rounds to zero has no sign."""
    if not known(value):
        return MISSING
    if digits is None:
        digits = 0 if isinstance(value, int) else decimals(value)
    text = f"{abs(value):,.{digits}f}" if digits <= 6 else f"{abs(value):.1e}".replace("-", MINUS)
    if digits <= 6 and not round(value, digits):
        return text
    return (MINUS if value < 0 else "+" if signed else "") + text


def percent(value: float | None, digits: int | None = None, signed: bool = False) -> str:
    """A value that is already in percent. Below one it keeps two decimals, so that a small change stays visible."""
    if not known(value):
        return MISSING
    return number(value, (2 if 0.005 <= abs(value) < 0.995 else 1) if digits is None else digits, signed) + "%"


def money(amount: float, currency: str, digits: int | None = None, signed: bool = False) -> str:
    """``$12.30`` or ``−SGD 1,200``: cents below a hundred, unless ``digits`` says otherwise."""
    text = number(amount, (2 if abs(amount) < 100 else 0) if digits is None else digits, signed)
    if text == MISSING:
        return text
    sign = text[0] if text[0] in ("+", MINUS) else ""
    gap = "\N{NO-BREAK SPACE}" if currency[-1:].isalpha() else ""
    return f"{sign}{currency}{gap}{text.removeprefix(sign)}"


def interval(low: float | None, high: float | None, digits: int | None = None, signed: bool = False) -> str:
    """``1.2 to 3.4``, both ends to the same decimals."""
    if not (known(low) and known(high)):
        return MISSING
    if digits is None:
        digits = min(6, decimals(max(abs(low), abs(high))))
    return f"{number(low, digits, signed)} to {number(high, digits, signed)}"


def count(amount: float, noun: str, plural: str = "") -> str:
    """``1 day`` or ``1,200 days``."""
    return f"{number(amount, 0)} {noun if amount == 1 else plural or noun + 's'}"


def listed(items: Iterable[str], most: int = 0) -> str:
    """``a, b and c``; beyond ``most`` items, ``a, b and 5 more``."""
    names = list(items)
    if most and len(names) > most:
        names = [*names[:most], f"{len(names) - most} more"]
    return " and ".join(filter(None, [", ".join(names[:-1]), *names[-1:]]))


def capital(text: str) -> str:
    return text[:1].upper() + text[1:]


def label(name: str) -> str:
    """One of our own ``snake_case`` names as words. Not for names that the user chose."""
    return capital(name.replace("_", " "))


def clock(hours: float) -> str:
    minutes = round(hours * 60)
    return f"{minutes // 60 % 24:02d}:{minutes % 60:02d}"


def day(date: dt.date) -> str:
    return f"{date.day} {date:%B %Y}"


def rounded(value: float, significant: int = 2, signed: bool = False) -> str:
    """``1.2m``, ``34,000`` or ``5.6``: a figure rounded to a few significant digits."""
    if not known(value):
        return MISSING
    size, suffix = next(((size, suffix) for size, suffix in ((1e9, "bn"), (1e6, "m")) if abs(value) >= size), (1, ""))
    short = float(f"{value / size:.{significant}g}")
    return number(short, min(decimals(short, significant), 2), signed) + suffix


def with_range(value: float, low: float | None, high: float | None) -> str:
    """``+1.2m (−0.3m to +2.5m)``."""
    if not (known(low) and known(high)) or high - low < 0.005:
        return rounded(value, signed=True)
    return f"{rounded(value, signed=True)} ({rounded(low, signed=True)} to {rounded(high, signed=True)})"
