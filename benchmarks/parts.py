"""For a benchmark of several parts, which the command line picks from."""

import sys
import time

from threadpoolctl import threadpool_limits

_failures = []


def check(holds, claim):
    print(f"{'ok  ' if holds else 'FAIL'} {claim}", flush=True)
    if not holds:
        _failures.append(claim)


def timed(function, *arguments, **options):
    """The result, and the CPU seconds that it took."""
    start = time.process_time()
    return function(*arguments, **options), time.process_time() - start


def run_parts(usual, on_request=()):
    """Run the parts named, or the ``usual`` ones, on one thread. One fails by a `check`, or by returning False."""
    parts = {part.__name__: part for part in (*usual, *on_request)}
    if unknown := set(sys.argv[1:]) - set(parts):
        sys.exit(f"No part is called {', '.join(unknown)}. There are: {', '.join(parts)}.")
    with threadpool_limits(1):
        for name in sys.argv[1:] or [part.__name__ for part in usual]:
            if (passed := parts[name]()) is not None and not passed:
                _failures.append(name)
    sys.exit(f"Failed: {'; '.join(_failures)}" if _failures else 0)
