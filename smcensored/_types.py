"""Type aliases shared by every layer."""

from collections.abc import Sequence
from typing import Any, TypeAlias

import numpy as np

Array: TypeAlias = np.ndarray[Any, np.dtype[Any]]
# One linear predictor per parameter of a family: numbers or arrays that broadcast together.
Predictors: TypeAlias = Sequence[Any]
Seed: TypeAlias = int | np.random.Generator | np.random.SeedSequence | None
