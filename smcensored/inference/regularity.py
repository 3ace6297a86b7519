"""Which inference holds for an estimate, given how it rests on the ends of the support.

Most estimates are *regular*: they solve the score equations, and are nearly normal. One that the
data bound, as the first failure bounds a threshold, is not (Smith 1985, Biometrika 72, 67-90). It
converges faster than the others, which are therefore regular as if it were known.

`Regularity` is the regular case, and lists all that a caller may ask. `regularity_of` chooses:

- `ExponentialThreshold`: an exponential with its own threshold, which has pivots.
- `MovingEnd`: coefficients move an end of a bounded support, where the density is steep.
- `Shift`: a family with an estimated ``threshold=``, regular or not by its shape.

The rules follow the coverage that ``tests/studies/calibration_thresholds.py`` measures.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from smcensored._errors import quiet
from smcensored._types import Array
from smcensored.distributions.family import Family
from smcensored.inference.estimate import NOT_NORMAL, UNKNOWN, Estimate
from smcensored.inference.targets.target import Target, standard_error
from smcensored.likelihood.problem import Problem
from smcensored.likelihood.protocols import Likelihood
from smcensored.optimize import threshold_search
from smcensored.optimize.pipeline import start_params

_PROBE = 30  # standard errors of a threshold, whose error is exponential: it lies no further off
# A value is as good as the threshold if all else adds under this share of the threshold's error.
_LITTLE = 0.5
_SPACINGS = (
    "If the likelihood rises again toward the first failure, as it does for small shapes, first "
    "fit with estimator='mps'."
)


@dataclass(frozen=True)
class Regularity:
    """A regular estimate, for which every method holds. Subclasses state their exceptions.

    Attributes
    ----------
    estimate
        Of the free coefficients, for one fit or a batch. Targets are functions of these.
    moves_end
        Which of the coefficients move an end of the support.
    by_likelihood
        Whether the estimate maximises the likelihood.
    robust
        Whether its covariance is a sandwich.
    """

    estimate: Estimate
    moves_end: Array
    by_likelihood: bool = True
    robust: bool = False

    @property
    def rests_on_edge(self) -> bool:
        """Whether the estimate depends on the extreme rows.

        Resampled rows then say nothing true of it, so replicates are simulated; the likelihood is
        not smooth; and a profile may end at the estimate.
        """
        return False

    @property
    def is_local_maximum(self) -> bool:
        """Whether the likelihood may be unbounded elsewhere, as it is with ``threshold=``."""
        return False

    @property
    def bound_by_data(self) -> Array:
        """Which coefficients are not normal. They have no score test, influence or robust error."""
        irregular = self.estimate.irregular
        return np.zeros_like(self.moves_end) if irregular is None else np.asarray(irregular.any(-1))

    @property
    def without_wald_statistic(self) -> Array:
        """Which coefficients get no z value, even where they have a standard error."""
        return np.zeros_like(self.moves_end)

    def is_chi_square_against(self, restricted: Regularity) -> bool:
        """Whether the likelihood ratio against a nested fit has its usual distribution."""
        return not self.bound_by_data.any() or self.moves_end.sum() == restricted.moves_end.sum()

    def standard_error(self, target: Target) -> Array:
        """The delta-method error of each value on the scale of the link; NaN if it has none."""
        return standard_error(target, self.estimate)

    def rough_error(self, target: Target) -> Array | float:
        """The size of the error of values that have no `standard_error`; 0 if that is unknown."""
        return 0.0

    def withholds(self, method: str, target: Target) -> Array:
        """Which values get no limits by a method. ``"rstar"`` is asked for as ``"profile"``."""
        return np.zeros((), bool)

    def pivot_may_serve(self, target: Target) -> Array:
        """Which withheld values may take the limits of a threshold's pivot, if there is one."""
        return np.zeros((), bool)

    def greatest_deviance(self, likelihood: Callable[[], Likelihood]) -> Array | None:
        """For each replicate, the deviance past which a likelihood region is unbounded, if any."""
        return None

    def require_profile(self) -> None:
        """Refuse limits that are found by a search of the likelihood, if they do not hold."""

    def automatic_method(self) -> str | None:
        """The method that ``"auto"`` must take for a maximum of the likelihood, if only one."""
        return None

    def advice(self, by_profile: bool) -> str:
        """What to do about limits that a method withholds."""
        return ""

    def summary_note(self, has_pivot: bool) -> str | None:
        """What a summary says of its Wald statistics. ``has_pivot`` is that of the threshold."""
        return None

    def failure_note(self) -> str | None:
        """Why a fit may not have converged, if the edge could be the cause."""
        return None


class _AtEdge(Regularity):
    """An estimate whose ``irregular`` factor says how much of each value's error is the edge's."""

    @property
    def rests_on_edge(self) -> bool:
        return self.estimate.irregular is not None

    @quiet
    def _edge_share(self, target: Target) -> Array:
        """The edge's variance in each value, over that in ``cov_factor``; inf if it is hidden."""
        estimate = self.estimate
        if estimate.irregular is None:
            return np.zeros(())
        edge, whole = (
            (target.project(estimate.params, factor) ** 2).sum(-1)
            for factor in (estimate.irregular, estimate.cov_factor)
        )
        # Below the fitted threshold a probability is flat, yet a lower threshold would change it.
        value, hidden = target.value(estimate.params), np.zeros(edge.shape, bool)
        for direction in np.moveaxis(estimate.irregular, -1, 0) if (edge == 0).any() else []:
            for move in (_PROBE * direction, -_PROBE * direction):
                hidden |= (edge + whole == 0) & (target.value(estimate.params + move) != value)
        return np.where(hidden, np.inf, np.minimum(edge / (whole + 1e-300), 1e100))

    def standard_error(self, target: Target) -> Array:
        error = standard_error(target, self.estimate)
        return np.where(self._edge_share(target) > UNKNOWN, np.nan, error)

    def rough_error(self, target: Target) -> Array | float:
        estimate = self.estimate
        if estimate.irregular is None:
            return 0.0
        return np.linalg.norm(target.project(estimate.params, estimate.whole_factor), axis=-1)

    def withholds(self, method: str, target: Target) -> Array:
        share = self._edge_share(target)
        # These simulate the distribution of a pivot, normal or not, but from the model.
        if method in ("pivot", "boot-r", "boot-t") and not self.robust:
            return np.isinf(share)
        return np.asarray(share > NOT_NORMAL)

    def pivot_may_serve(self, target: Target) -> Array:
        return np.isfinite(self._edge_share(target))

    def advice(self, by_profile: bool) -> str:
        if self.robust:
            return "Only the model gives limits for those, and it takes cov_type='nonrobust'."
        return "'boot-t' serves all but probabilities below the fitted threshold."


class ExponentialThreshold(_AtEdge):
    """An exponential with its own threshold, whose density jumps there."""

    def summary_note(self, has_pivot: bool) -> str | None:
        if not self.moves_end.any():
            return None
        if self.robust:
            return "The threshold is not regular, and has no robust error or limits."
        source = (
            "Its limits are from an F pivot." if has_pivot else "For limits, use method='auto'."
        )
        return f"The threshold is not regular, and has no Wald statistics. {source}"

    def is_chi_square_against(self, restricted: Regularity) -> bool:
        return bool(self.moves_end.sum() == restricted.moves_end.sum())


class MovingEnd(_AtEdge):
    """A bounded support whose end moves, with a density so steep there that the data bound it."""

    def require_profile(self) -> None:
        raise ValueError(
            "This fit rests on an end of the support, and has no profile limits. Use "
            "method='boot-t'."
        )

    def automatic_method(self) -> str | None:
        return "boot-t"

    def summary_note(self, has_pivot: bool) -> str | None:
        note = "What moves the end of the support is not regular here, and has no Wald statistics."
        return note if self.robust else f"{note} For limits, use method='boot-t'."

    def failure_note(self) -> str | None:
        return _CLOSE_TO_END


_CLOSE_TO_END = (
    "An end of the support is close to the data, and if the density is infinite there, the "
    "likelihood has no maximum. Hold a parameter with fixed=, or give rounded values as intervals."
)


class Shift(Regularity):
    """A family that is shifted by an estimated threshold.

    Even where the shape makes the threshold regular, its estimate is far from normal in samples of
    the usual sizes, and the likelihood is unbounded at the first failure.
    """

    @property
    def rests_on_edge(self) -> bool:
        return True

    @property
    def is_local_maximum(self) -> bool:
        return True

    @property
    def without_wald_statistic(self) -> Array:
        return self.moves_end & self.by_likelihood

    def _is_nearly_threshold(self, target: Target) -> Array:
        """Which values owe nearly all of their error to the threshold."""
        estimate, columns = self.estimate, self.moves_end
        threshold, others = (estimate.cov_factor * on[:, None] for on in (columns, ~columns))
        if estimate.irregular is not None:  # its last columns hold the error at a corner
            threshold = np.concatenate([threshold, estimate.irregular[..., len(columns) :]], -1)
        from_threshold, from_others = (
            np.linalg.norm(target.project(estimate.params, factor), axis=-1)
            for factor in (threshold, others)
        )
        return np.asarray(from_others < _LITTLE * from_threshold)

    def standard_error(self, target: Target) -> Array:
        estimate = self.estimate
        error = standard_error(target, estimate)
        error = np.where(np.isinf(target.value(estimate.params)), np.nan, error)
        if estimate.irregular is None:
            return error
        nonregular = estimate.irregular.any((-2, -1), keepdims=True)
        return np.where(nonregular & self._is_nearly_threshold(target), np.nan, error)

    def rough_error(self, target: Target) -> Array | float:
        return standard_error(target, self.estimate)

    def withholds(self, method: str, target: Target) -> Array:
        value = target.value(self.estimate.params)
        if method in ("boot-t", "bca", "boot-frw") or (method == "boot-p" and self.by_likelihood):
            return np.ones(value.shape, bool)
        if method == "boot-p":
            return np.zeros(value.shape, bool)
        # Below the fitted threshold a probability is 0, yet a lower threshold would change it.
        out = np.isinf(value)
        if method in ("profile", "boot-r") or not self.by_likelihood:
            return out
        return np.asarray(out | self._is_nearly_threshold(target))

    def greatest_deviance(self, likelihood: Callable[[], Likelihood]) -> Array | None:
        """Twice the fall of the profile between the estimate and the first failure."""
        params = np.atleast_2d(self.estimate.params)
        return 2 * threshold_search.dips(likelihood(), params, start_params)

    def automatic_method(self) -> str | None:
        return "wald" if self.robust else None  # no bootstrap holds, and a profile is not robust

    def advice(self, by_profile: bool) -> str:
        if self.robust:
            return "With a robust covariance, use method='wald'."
        return _SPACINGS if by_profile else f"Use method='profile'. {_SPACINGS}"

    def summary_note(self, has_pivot: bool) -> str | None:
        if not np.isfinite(self.estimate.cov_factor).all():
            return None
        if self.robust:
            return (
                "The threshold has no robust limits, and with under 100 failures those of the "
                "other coefficients can be far too narrow."
            )
        return (
            "Wald statistics for a threshold need estimator='mps' and a shape above 2, and with "
            "under 100 failures the others can be far too narrow. Use method='profile'."
        )

    def failure_note(self) -> str | None:
        return None if self.estimate.irregular is None else _CLOSE_TO_END


def regularity_of(
    family: Family,
    widths: Sequence[int],
    estimate: Estimate,
    by_likelihood: bool = True,
    robust: bool = False,
) -> Regularity:
    """That of an estimate whose parameters have ``widths`` free coefficients each."""
    lower, upper = family.moves
    moves_end = np.repeat([k in (*lower, *upper) for k in range(len(widths))], widths)
    kind = Regularity
    if not family.regular:
        kind = ExponentialThreshold
    elif family.shifted and moves_end.any():
        kind = Shift
    elif estimate.irregular is not None:
        kind = MovingEnd
    return kind(estimate, moves_end, by_likelihood, robust)


def regularity_in(problem: Problem, estimate: Estimate, **how: bool) -> Regularity:
    """`regularity_of` an estimate of the coefficients of a problem."""
    return regularity_of(problem.family, [p.width for p in problem.predictors], estimate, **how)
