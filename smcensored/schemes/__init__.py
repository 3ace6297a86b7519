"""How a life test was run. A scheme reads its record, and censors or simulates a sample."""

from smcensored.schemes._base import Scheme
from smcensored.schemes._grouped import Grouped
from smcensored.schemes._progressive import ProgressiveHybrid, ProgressiveTypeII
from smcensored.schemes._random import Middle, Random
from smcensored.schemes._stopping import Complete, Hybrid, TypeI, TypeII

__all__ = [
    "Complete",
    "Grouped",
    "Hybrid",
    "Middle",
    "ProgressiveHybrid",
    "ProgressiveTypeII",
    "Random",
    "Scheme",
    "TypeI",
    "TypeII",
]

# Pickles name the public path, so that the private modules may move.
for _name in __all__:
    globals()[_name].__module__ = __name__
