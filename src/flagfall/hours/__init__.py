"""Working hours, after Wang, Wang, Chan and Zhang (2024): which subsidies buy drivers' hours at least cost?

`estimate` fits the model to a panel of your own, and `plan_all_cases` finds the subsidies. `study` takes the panel from
an operator's logs.
"""

import lazy_loader

# The public names, listed in __init__.pyi, load on first use, so that importing `settings` or `tables` stays quick.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
