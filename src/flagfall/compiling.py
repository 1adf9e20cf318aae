"""Digests of source code, which invalidate stored results and Numba's cache, and the decorator for cached kernels."""

import hashlib
from collections.abc import Callable
from functools import cache, partial
from pathlib import Path
from typing import Any

_ROOT = Path(__file__).parent


@cache
def source_digest(package: str) -> str:
    """A digest of the modules under one of Flagfall's packages. It ignores line ends and where they are installed."""
    digest = hashlib.blake2b(digest_size=8)
    for path in sorted(_ROOT.joinpath(*package.split(".")).rglob("*.py"), key=Path.as_posix):
        if path.name == "report.py":  # a companion's report section changes no result
            continue
        digest.update(path.relative_to(_ROOT).as_posix().encode() + path.read_text(encoding="utf-8").encode())
    return digest.hexdigest()


def cached(**options: Any) -> Callable[[Callable[..., Any]], Any]:
    """`numba.njit` with a disk cache that an edit anywhere in the function's package invalidates.

    Numba itself watches only the function's own file, and would keep stale helpers and constants from the others. It
    names the cache's files after the function, so the package's digest is added to that name. If the install is
    read-only the cache is in the user's cache folder, and if that is read-only too each process compiles anew.
    """
    from numba import njit

    def compile_(function: Callable[..., Any]) -> Any:
        function.__qualname__ += "_" + source_digest(function.__module__.split(".")[1])
        try:
            kernel: Any = njit(cache=True, **options)(function)
        except RuntimeError:  # no folder can be written to
            return njit(**options)(function)
        if disk := getattr(kernel, "_cache", None):
            disk.load_overload = partial(_load, disk.load_overload, options.get("_nrt", True))
        return kernel

    return compile_


def _load(load: Callable[[Any, Any], Any], allocates: bool, signature: Any, context: Any) -> Any:
    """Loads a cached kernel without Numba's `refresh`, which imports all that it can compile, and SciPy's BLAS.

    Machine code needs at most the allocator. Numba holds its compiler lock here, and refreshes itself if it compiles.
    """
    from numba.core.runtime import rtsys

    if allocates:
        rtsys.initialize(context)
    context.refresh = lambda: None
    try:
        return load(signature, context)
    finally:
        del context.refresh
