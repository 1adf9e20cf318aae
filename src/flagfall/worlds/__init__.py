"""Agent-based taxi cities in continuous time, in which the true effect of a policy is known.

They share no equation with the market model, and this package imports none of it. Taxis drive along streets. A hailer
stands at a corner until a vacant taxi passes or patience runs out. Drivers learn where searches are short, and
travellers how long they wait. A policy's true effect comes from simulating the same days again under it.
"""

from flagfall.worlds.catalogue import WORLDS, World, named
from flagfall.worlds.scoring import errors
from flagfall.worlds.study import write_world

__all__ = ["WORLDS", "World", "errors", "named", "write_world"]
