"""Type aliases shared by every layer."""

from collections.abc import Callable, Mapping, Sequence
from os import PathLike
from typing import IO, Any, TypeAlias

import numpy as np
import pandas as pd

Array: TypeAlias = np.ndarray[Any, np.dtype[Any]]
# One linear predictor per parameter of a family: numbers or arrays that broadcast together.
Predictors: TypeAlias = Sequence[Any]
Seed: TypeAlias = int | np.random.Generator | np.random.SeedSequence | None

# What users pass and get. A str is the name of a column.
ArrayLike: TypeAlias = Array | pd.Series | Sequence[Any] | float | str
Data: TypeAlias = pd.DataFrame | Mapping[str, Any] | ArrayLike
Labelled: TypeAlias = pd.Series | pd.DataFrame | Array  # an array if no input had labels
Coefficients: TypeAlias = ArrayLike | Mapping[str, float]
Hypothesis: TypeAlias = ArrayLike | tuple[Array, Array]  # equations, R, or (R, q)
Named: TypeAlias = str | Callable[[Mapping[str, Array]], Array]  # a quantity, or a function of some
# The name of a method of confidence limits, and of one that draws coefficients. An argument with
# either annotation takes both names of the percentile bootstrap: see ``_arguments.py``.
IntervalMethod: TypeAlias = str
DrawMethod: TypeAlias = str
File: TypeAlias = str | PathLike[str] | IO[bytes]
Curve = tuple[Any, ...]
