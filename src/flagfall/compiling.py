"""Digests of source code, by which stored results and Numba's cache notice an edit."""

import hashlib
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

_ROOT = Path(__file__).parent


@cache
def source_digest(package: str) -> str:
    """Of the modules in one of Flagfall's packages and below it. Line ends and the folder's place do not count."""
    digest = hashlib.blake2b(digest_size=8)
    for path in sorted(_ROOT.joinpath(*package.split(".")).rglob("*.py"), key=Path.as_posix):
        if path.name == "report.py":  # a companion's report section changes no result
            continue
        digest.update(path.relative_to(_ROOT).as_posix().encode() + path.read_text(encoding="utf-8").encode())
    return digest.hexdigest()


def cached(**options: Any) -> Callable[[Callable[..., Any]], Any]:
    """`numba.njit` with a cache that an edit anywhere in the function's package renews.

    Numba itself watches only the function's own file, and would keep helpers and constants from the others. It names
    the cache's files after the function, so the package's digest joins that name.
    """
    from numba import njit

    def compile_(function: Callable[..., Any]) -> Any:
        function.__qualname__ += "_" + source_digest(function.__module__.split(".")[1])
        return njit(cache=True, **options)(function)

    return compile_
