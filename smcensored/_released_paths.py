"""Private module paths that pickles of earlier releases name, kept importable."""

import sys
from importlib import import_module
from types import ModuleType

# Where the names of each old module are now.
_MOVED = {
    "models.checking": "workflows.family_check",
    "models.persistence": "specification.saving",
    "models.summary": "postestimation.summary",
    "models.thresholds": "models.families",
    "studies.comparison": "workflows.comparison",
    "studies.curves": "workflows.empirical",
    "studies.simulation": "workflows.simulation",
}
# The classes inside a pickled ``Prediction``, which reads their old attributes for itself.
_INSIDE_PREDICTION = {
    "engine.basis": "Basis",
    "engine.blocks": "Block",
    "engine.coordinates": "Coordinates",
    "engine.likelihood": "Likelihood",
    "engine.problem": "Predictor Problem",
    "inference.intervals": "Limits",
    "models.prediction": "Grid NewRows",
}


class _Attributes:
    """Takes whatever attributes a pickle gives it."""


def install() -> None:
    for old, new in _MOVED.items():
        sys.modules[f"smcensored.{old}"] = import_module(f"smcensored.{new}")
    for old, names in _INSIDE_PREDICTION.items():
        module = sys.modules.setdefault(f"smcensored.{old}", ModuleType(f"smcensored.{old}"))
        vars(module).update(dict.fromkeys(names.split(), _Attributes))
    graphics = import_module("smcensored.graphics")
    vars(graphics._checks)["plot_probability"] = graphics.plot_probability
