"""Private module paths that pickles of earlier releases name, kept importable."""

import sys
from functools import partial
from importlib import import_module
from types import ModuleType
from typing import Any

# Where the names of each old module are now.
_MOVED = {
    "data.columns": "data.tables.columns",
    "models.checking": "workflows.family_check",
    "models.persistence": "specification.saving",
    "models.summary": "postestimation.report.summary",
    "models.thresholds": "models.families",
    "postestimation.influence": "postestimation.checking.influence",
    "postestimation.summary": "postestimation.report.summary",
    "studies.comparison": "workflows.comparison",
    "studies.curves": "workflows.empirical",
    "studies.simulation": "workflows.monte_carlo_study",
    "workflows.simulation": "workflows.monte_carlo_study",
}
# The modules of the objects inside a pickled ``Prediction`` of format 1, which reads their old
# attributes for itself.
_INSIDE_PREDICTION = (
    *("engine.basis", "engine.blocks", "engine.coordinates", "engine.likelihood", "engine.problem"),
    *("inference.bootstrap", "inference.pivots", "models.prediction"),
)
# The modules of the families inside such a prediction, or inside a made class that a user has
# subclassed. They are made anew, so whatever the pickle holds of them is dropped.
_OLD_FAMILIES = (
    *("custom", "distortions", "gamma", "hazards", "kernels", "location_scale", "rates", "series"),
    "threshold",
)


class _Attributes:
    """Stands in for any class or function that is gone, and takes what a pickle gives it."""

    def __init__(self, *arguments: Any) -> None:
        pass


class _WithEveryMethod(type):
    def __getattr__(cls, name: str) -> type:
        return _stand_in(cls, name)


class _Dropped(_Attributes, metaclass=_WithEveryMethod):
    """Stands in for a class whose methods, bound or not, a pickle may name too."""

    def __getattr__(self, name: str) -> type:
        return _stand_in(_Dropped, name)


def _stand_in(cls: type, name: str) -> type:
    if name.startswith("__"):  # pickle, and tools that look through all modules, ask for these
        raise AttributeError(name)
    return cls


def _enter_gone_module(path: str, cls: type) -> None:
    """Enter a module in which every name is ``cls``."""
    module = sys.modules[f"smcensored.{path}"] = ModuleType(f"smcensored.{path}")
    vars(module)["__getattr__"] = partial(_stand_in, cls)


def install() -> None:
    """Enter the old paths among the imported modules."""
    for old, new in _MOVED.items():
        sys.modules[f"smcensored.{old}"] = import_module(f"smcensored.{new}")
    for old in _INSIDE_PREDICTION:
        _enter_gone_module(old, _Attributes)
    for old in _OLD_FAMILIES:
        _enter_gone_module(f"distributions.{old}", _Dropped)
    vars(import_module("smcensored.inference.intervals"))["Limits"] = _Attributes
    graphics = import_module("smcensored.graphics")
    vars(graphics._checks)["plot_probability"] = graphics.plot_probability
    vars(graphics._curves)["plot_comparison"] = graphics.plot_comparison
