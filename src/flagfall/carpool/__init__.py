"""Dynamic matching, after Liu, Wan and Yang (2021): should a platform match at once, wait or batch?

`run` applies one rule to arrays of your own, and `compare` sets the rules side by side in a simulated market. `study`
estimates that market from a platform's logs, and replays a day of an operator's bookings.
"""

import lazy_loader

# The public names, listed in __init__.pyi, load on first use, so that importing `settings` or `tables` stays quick.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
