"""Bounds from few failures, demonstration tests, acceleration factors, and planning a test."""

from smcensored.data.formulas.stress import arrhenius
from smcensored.reliability._acceleration import acceleration_factor
from smcensored.reliability._known_shape import demonstration_time, demonstration_units, weibayes
from smcensored.reliability._planning import allocation, precision, sample_size

__all__ = [
    "acceleration_factor",
    "allocation",
    "arrhenius",
    "demonstration_time",
    "demonstration_units",
    "precision",
    "sample_size",
    "weibayes",
]

# Pickles name the public path, so that the private modules may move.
for _name in __all__:
    globals()[_name].__module__ = __name__
