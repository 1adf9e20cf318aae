"""Waiting as the price, after Galichon, Hsieh and Jacquet (2026): when fares are fixed, who queues, and for how long?

`solve_logit` solves a market of your own arrays, and the other solvers and the checks follow the paper's sections.
`study` reads such a market from an operator's logs.
"""

import lazy_loader

# The public names, listed in __init__.pyi, load on first use, so that importing `settings` or `tables` stays quick.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
