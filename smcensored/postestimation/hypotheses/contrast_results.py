"""statsmodels' results of t tests, with the ``to_frame`` that every result object here has."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import pandas as pd
from statsmodels.stats.contrast import MultiCompResult

from smcensored._errors import check_alpha
from smcensored.inference.intervals.confidence_limits import COLUMNS
from smcensored.postestimation.spreadsheets import CsvContrasts


class TTestResults(CsvContrasts):
    """The results of ``t_test``."""

    def to_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """Each contrast's ``estimate``, ``std_err``, and Wald limits ``lower`` and ``upper``."""
        check_alpha(alpha)
        values = np.column_stack([self.effect, self.sd, self.conf_int(alpha)])
        return pd.DataFrame(values, list(self.c_names), COLUMNS)


class PairwiseResults(MultiCompResult):
    """The results of ``t_test_pairwise``."""

    contrast_labels: Sequence[str]
    _tests: TTestResults
    _alpha: float

    def to_frame(self, alpha: float | None = None) -> pd.DataFrame:
        """Each difference's ``estimate``, ``std_err``, and Wald limits ``lower`` and ``upper``.

        The limits are not adjusted for the number of pairs. By default their level is the one
        given to ``t_test_pairwise``.
        """
        frame = self._tests.to_frame(self._alpha if alpha is None else alpha)
        return frame.set_axis(list(self.contrast_labels))
