"""Private module paths that pickles of earlier releases name, kept importable."""

import sys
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
    "studies.simulation": "workflows.simulation",
}
# Modules whose objects lie inside an old pickle, and are only read or are made anew: those in a
# ``Prediction`` of format 1, and those in the family of a made class under a user's subclass.
_GONE = (
    *("engine.basis", "engine.blocks", "engine.coordinates", "engine.likelihood", "engine.problem"),
    "models.prediction",
    *("distributions.custom", "distributions.distortions", "distributions.gamma"),
    *("distributions.hazards", "distributions.kernels", "distributions.location_scale"),
    *(
        "distributions.rates",
        "distributions.series",
    ),
)


class _Attributes:
    """Stands in for any class or function that is gone, and takes what a pickle gives it."""

    def __init__(self, *arguments: Any) -> None:
        pass


class _GoneModule(ModuleType):
    def __getattr__(self, name: str) -> type:
        if name.startswith("__"):  # tools that look through all modules ask for these
            raise AttributeError(name)
        return _Attributes


def install() -> None:
    """Enter the old paths among the imported modules."""
    for old, new in _MOVED.items():
        sys.modules[f"smcensored.{old}"] = import_module(f"smcensored.{new}")
    for old in _GONE:
        sys.modules.setdefault(f"smcensored.{old}", _GoneModule(f"smcensored.{old}"))
    vars(import_module("smcensored.inference.intervals"))["Limits"] = _Attributes
    graphics = import_module("smcensored.graphics")
    vars(graphics._checks)["plot_probability"] = graphics.plot_probability
