"""Measures of an estimator and its intervals, from sums that batches of replicates add to."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.polynomial import Polynomial
from scipy import special

from smcensored._errors import quiet
from smcensored._types import Array
from smcensored.inference.intervals.confidence_limits import COLUMNS

_ORDERS = np.arange(9)
_LABELS = ("scheme", "n", "estimator", "parameter")  # the columns that name a row of a summary
_OF_ESTIMATES = ("mean", "bias", "mae", "mse", "skew", "kurtosis")
_OF_INTERVALS = ("length", "coverage")
_RANGES = {"mae": (0, np.inf), "mse": (0, np.inf), "length": (0, np.inf), "coverage": (0, 1)}


@dataclass
class Errors:
    """Sums of the powers of errors about ``centre``, and of their sizes."""

    centre: float
    powers: Array
    absolute: float

    @classmethod
    def of(cls, errors: Array) -> Errors:
        errors = errors[np.isfinite(errors)]
        centre = errors.sum() / max(len(errors), 1)
        return cls(
            centre, np.vander(errors - centre, len(_ORDERS), True).sum(0), np.abs(errors).sum()
        )

    def _about(self, centre: float) -> Array:
        powers = self.powers.copy()
        for order in _ORDERS[1:]:  # the binomial theorem, a factor at a time
            powers[order:] += (self.centre - centre) * powers[order - 1 : -1]
        return powers

    def __add__(self, other: Errors) -> Errors:
        count = max(self.powers[0] + other.powers[0], 1)
        centre = (self.centre * self.powers[0] + other.centre * other.powers[0]) / count
        return Errors(
            centre, self._about(centre) + other._about(centre), self.absolute + other.absolute
        )

    @quiet
    def measures(self, truth: float, reps: int) -> dict[str, float]:
        """Each measure, with a Monte Carlo error from its influence function."""
        count = self.powers[0]
        bias, sd = self.centre if count else np.nan, np.sqrt(self.powers[2] / count)
        m, z = self.powers / count / sd**_ORDERS, Polynomial([0, 1])

        def error(influence: Polynomial) -> float:
            square = (influence**2).coef
            return float(
                np.sqrt(
                    (square @ m[: len(square)] - (influence.coef @ m[: len(influence)]) ** 2)
                    / (count - 1)
                )
            )

        mse, mae = bias**2 + sd**2, self.absolute / count
        return {
            "true": truth,
            "mean": truth + bias,
            "bias": bias,
            "mae": mae,
            "mse": mse,
            "skew": m[3],
            "kurtosis": m[4] - 3,
            "bias_se": sd / np.sqrt(count - 1),
            "mae_se": np.sqrt((mse - mae**2) / (count - 1)),
            "mse_se": error((z * sd + bias) ** 2),
            "skew_se": error(z**3 - 3 * z - z**2 * (1.5 * m[3])),
            "kurtosis_se": error(z**4 - z * (4 * m[3]) - z**2 * (2 * m[4])),
            "left_out": int(reps - count),
        }

    def spread(self, reps: int) -> dict[str, float]:
        """The measures of values that have no truth to be compared with."""
        found, count = self.measures(0.0, reps), self.powers[0]
        return {
            "mean": found["mean"],
            "sd": found["bias_se"] * np.sqrt(count),
            "mean_se": found["bias_se"],
            "left_out": found["left_out"],
        }


@dataclass
class Coverage:
    """The number of intervals, of those that cover, and the sums of lengths and their squares."""

    sums: Array

    @classmethod
    def of(cls, lower: Array, upper: Array, truth: float) -> Coverage:
        length = (upper - lower)[~np.isnan(upper - lower)]
        return cls(
            np.array(
                [
                    len(length),
                    ((lower <= truth) & (truth <= upper)).sum(),
                    length.sum(),
                    length @ length,
                ]
            )
        )

    def __add__(self, other: Coverage) -> Coverage:
        return Coverage(self.sums + other.sums)

    @quiet
    def measures(self, reps: int) -> dict[str, float]:
        count, (covered, length, square) = self.sums[0], self.sums[1:] / self.sums[0]
        return {
            "length": length,
            "coverage": covered,
            "length_se": np.sqrt((square - length**2) / (count - 1)),
            "coverage_se": np.sqrt(covered * (1 - covered) / count),
            "intervals_left_out": int(reps - count),
        }


@quiet
def with_monte_carlo_limits(summary: pd.DataFrame, alpha: float) -> pd.DataFrame:
    """A row for each measure in a study's summary, with its Monte Carlo error and normal limits.

    The last level of the index names the measure, as "bias" or, for an interval, "wald coverage".
    """
    labels = [name for name in _LABELS if name in summary]
    deviate, rows = -special.ndtri(alpha / 2), {}
    for row in summary.to_dict("records"):
        names = {measure: measure for measure in _OF_ESTIMATES}
        if isinstance(row.get("interval"), str):
            names |= {measure: f"{row['interval']} {measure}" for measure in _OF_INTERVALS}
        for measure, name in names.items():
            value, error = row[measure], row["bias_se" if measure == "mean" else f"{measure}_se"]
            limits = value + deviate * error * np.array([-1, 1])
            limits = np.clip(limits, *_RANGES.get(measure, (-np.inf, np.inf)))
            rows[(*(row[label] for label in labels), name)] = [value, error, *limits]
    index = pd.MultiIndex.from_tuples(list(rows), names=[*labels, "measure"])
    return pd.DataFrame(list(rows.values()), index, COLUMNS, dtype=float)
