"""The immutable record of a fit, which is all that postestimation takes."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from smcensored._errors import DataError, FailedFitWarning, check_choice, quiet, warn
from smcensored._types import Array
from smcensored.inference.constraints import Constraints
from smcensored.inference.covariance import Sandwich
from smcensored.inference.estimate import Estimate
from smcensored.inference.intervals import automatic
from smcensored.inference.intervals.confidence_limits import (
    BOOTSTRAP_OPTIONS,
    METHODS,
    OPTIONS,
    SIMULATING,
    Intervals,
)
from smcensored.inference.intervals.pivots import Pivot
from smcensored.inference.regular_part import Maximum, maximum_near
from smcensored.inference.regularity import Regularity, regularity_of
from smcensored.inference.replication import Study
from smcensored.likelihood.preconditioner import Preconditioner
from smcensored.likelihood.problem import Predictor, Problem, linear
from smcensored.optimize.pipeline import maximise
from smcensored.optimize.records import Status
from smcensored.simulation.like_data import has_cure
from smcensored.specification import combinations
from smcensored.specification.keyword_errors import refuse_unknown
from smcensored.specification.record import Specification
from smcensored.specification.saving import State, revived, saved

# Worked out before the data are removed; each with its saved key.
_REMEMBERED = {"llnull": "llnull", "ll_boundary": "ll_boundary", "fingerprint": "_fingerprint"}


@dataclass(frozen=True)
class Method:
    """How a fit was made."""

    algorithm: str
    estimator: str
    cov_type: str
    use_t: bool
    clusters: int
    details: dict[str, Any]  # what the algorithm reported
    constraints: State | None = None


@dataclass(frozen=True)
class Fit:
    """A specification with its estimate, which has every coefficient, constrained or not."""

    spec: Specification
    estimate: Estimate
    method: Method
    sandwich: Sandwich | None = None
    pivots: list[Pivot] = field(default_factory=list)
    remembered: dict[str, Any] = field(default_factory=dict)

    @property
    def params(self) -> Array:
        return self.estimate.params

    @property
    def status(self) -> str:
        return self.estimate.status

    @property
    def is_mle(self) -> bool:
        return self.method.estimator == "mle"

    @cached_property
    def constraints(self) -> Constraints:
        stated = self.method.constraints
        return revived(Constraints, stated) if stated else Constraints.none(len(self.params))

    @property
    def size(self) -> int:
        """The number of estimated coefficients."""
        return len(self.params) - len(self.constraints)

    @property
    def main(self) -> list[int]:
        """The main formula's estimated coefficients."""
        return [j for j in self.spec.main if j not in self.constraints.bound]

    @cached_property
    def regularity(self) -> Regularity:
        """Which inference holds for the free coefficients."""
        bound = self.constraints.bound
        widths = [sum(j not in bound for j in span) for span in self.spec.spans]
        free, robust = self.constraints.reduce(self.estimate), self.method.cov_type != "nonrobust"
        return regularity_of(self.spec.family, widths, free, self.is_mle, robust)

    @property
    def bound_by_data(self) -> Array:
        """Which of all the coefficients are not normal, because the data bound them."""
        return np.asarray(self.constraints.basis[:, self.regularity.bound_by_data].any(1))

    @property
    def constants(self) -> list[list[int]]:
        """For each main formula, the coefficients of its constant, if the constraints leave one."""
        return [
            [] if self.constraints and self.constraints.coefs[:, own].sum(1).any() else own
            for own in self.spec.constants
        ]

    @property
    def k_constant(self) -> int:
        return sum(map(bool, self.constants))

    @property
    def nests_null(self) -> bool:
        """Whether the model with no covariates is a case of this one."""
        spec = self.spec
        return all(own or spec.is_centred(k) for k, own in zip(spec.family.mains, self.constants))

    @property
    def df_model(self) -> float:
        return float(len(self.main) - self.k_constant)

    @property
    def df_resid(self) -> float:
        return float(self.spec.nobs - self.size)

    @property
    def df_inference(self) -> float:
        clusters = self.method.clusters or self.spec.outline.groups
        return clusters - 1 if clusters else self.df_resid

    @property
    def diverging(self) -> list[str]:
        return [name for name, lost in zip(self.spec.names, self.estimate.diverging) if lost]

    @property
    def status_note(self) -> str:
        """What to say of a fit that did not converge. Its advice was worked out from the rows."""
        advice = self.method.details.get("advice", "")
        if self.status == "boundary" and (vanishing := self._vanishing()):
            return (
                f"No maximum: the likelihood is highest as {vanishing} tends to 0, in some rows or "
                f"all, and these diverge: {', '.join(self.diverging)}. They have no standard "
                "error. If it is so in all rows, fit the model without it."
            )
        if self.status == "boundary":
            advice = advice or self.spec.family.boundary_hint(
                linear(self.spec.at_means, self.params)
            )
            return (
                "No maximum: the likelihood does not fall as these diverge: "
                f"{', '.join(self.diverging)}. Their values are only where the search stopped, and "
                f"they have no standard error. {advice}"
            ).rstrip()
        if cause := self.regularity.failure_note():
            return f"The fit did not converge, so these are not estimates. {cause}"
        return (
            f"The fit did not converge in {self.estimate.iterations} iterations, so these are not "
            f"estimates. {advice}"
        ).rstrip()

    def _vanishing(self) -> str | None:
        """A parameter that is absent at 0, and diverges to there."""
        for parameter, span, mean in zip(
            self.spec.family.parameters, self.spec.spans, linear(self.spec.at_means, self.params)
        ):
            if parameter.null_on_boundary and self.estimate.diverging[span].any() and mean < 0:
                return parameter.name
        return None

    def warn_if_failed(self) -> None:
        if self.status == "failed":
            warn("The fit did not converge, so these are not estimates.", FailedFitWarning)

    @cached_property
    def llnull(self) -> float:
        """The highest log-likelihood with no covariate in the main formula; the others stay."""
        if "llnull" in self.remembered or (not self.df_model and self.is_mle):
            return self.remembered.get("llnull", self.estimate.llf)
        centred = {k: self.spec.is_centred(k) for k in self.spec.family.mains}

        def null(k: int, own: Predictor) -> Predictor:
            if k not in centred:
                return own
            width = min(own.width, 0 if centred[k] else 1)
            return Predictor(np.ones((own.matrix.shape[0], width)), own.offset)

        return self._highest(null)

    @cached_property
    def ll_boundary(self) -> dict[str, float]:
        """For each estimated parameter that is absent at 0, the highest log-likelihood there."""
        if "ll_boundary" in self.remembered or not self.spec.has_data:
            return self.remembered.get("ll_boundary", {})

        def held(at: int, value: float, k: int, own: Predictor) -> Predictor:
            return Predictor(np.empty((own.matrix.shape[0], 0)), value) if k == at else own

        return {
            parameter.name: self._highest(partial(held, k, -parameter.limit))
            for k, parameter in enumerate(self.spec.family.parameters)
            if parameter.null_on_boundary and self.spec.spans[k]
        }

    def _highest(self, other: Callable[[int, Predictor], Predictor]) -> float:
        """The highest log-likelihood with ``other`` predictors in the place of the parameters'."""
        problem = self.spec.problem.changed(self.constraints.problem).changed(
            lambda own: replace(own, predictors=[other(*p) for p in enumerate(own.predictors)])
        )
        try:
            found = maximise(problem)
        except DataError:  # the family's functions were saved under another Python
            if self.spec.partitioned:
                raise
            return np.nan
        return np.nan if found.status[0] == Status.FAILED else float(found.llf[0])

    @cached_property
    def fingerprint(self) -> float:
        """A number that tells one set of observations, with its background, from another."""
        if "fingerprint" in self.remembered:
            return self.remembered["fingerprint"]
        problem = self.spec.problem
        first = len(self.spec.designs)

        def sums(own: Problem) -> tuple[float, float, int]:
            if own.family.background is None:
                return own.rows.fingerprint(), 0.0, 1
            known = [p.offset for p in own.predictors[first:]]
            hazards = own.family.background.hazard(np.maximum(own.rows.lower, 0), known)
            return own.rows.fingerprint(), np.mean(hazards**0.1) * len(own.rows), len(own.rows)

        of_rows, of_background, count = np.sum(problem.each(sums), 0)
        return float(of_rows * (1 + of_background / count))

    def without_data(self) -> Fit:
        remembered = {name: getattr(self, name) for name in _REMEMBERED}
        return replace(self, spec=self.spec.without_data(), sandwich=None, remembered=remembered)

    def study(self) -> Study:
        """The problem that was solved, whose coefficients are the free ones."""
        self.spec.require_memory()
        spec, problem = self.spec, self.constraints.problem(self.spec.problem)
        return Study(
            problem,
            Preconditioner(problem) if self.constraints else spec.preconditioner,
            spec.sample.counts,
            self.sandwich,
            spec.scheme,
            spec.estimators.get(self.method.estimator),
            spec.outline.sampling,
            self.regularity.rests_on_edge,
            has_cure(spec.family, spec.problem.predictors, self.params),
        )

    @property
    def features(self) -> list[str]:
        """What the weights and the covariance have of the features in the table of combinations."""
        has = {
            combinations.WEIGHTED: self.spec.outline.sampling,
            combinations.ROBUST: self.sandwich is not None,
            combinations.CLUSTERS: self.method.cov_type == "cluster",
        }
        return [feature for feature, present in has.items() if present]

    def intervals(self, method: str = "wald", **options: Any) -> Intervals:
        """What gives the confidence intervals of any target, by this method."""
        self.warn_if_failed()
        if method not in ("wald", "wald-natural") and method in METHODS:
            self.spec.require_memory(f"{method=}")
        refuse_unknown("This method", options, ["alpha", "method", *OPTIONS])
        degrees = self.df_inference if self.method.use_t else None
        free = self.constraints.reduce(self.estimate)
        check_choice("method", method, METHODS)
        if method not in (*SIMULATING, "auto"):
            if idle := set(options) & set(BOOTSTRAP_OPTIONS):
                raise TypeError(f"{min(idle)}= is for the methods {SIMULATING}, not {method!r}.")
        elif method == "auto":
            method, options = automatic.resolve(self.study(), free, self.pivots, options)
        if method in ("profile", "rstar", "pivot", "boot-r"):
            self.spec.allow(combinations.LIKELIHOOD_LIMITS, *self.features)
        if method == "rstar" and not automatic.smooth(self.study(), free):
            self.spec.allow(combinations.AT_CORNER, combinations.RSTAR)
        out = Intervals(free, self.study, method, self.pivots, degrees, self.constraints, **options)
        out.regularity = self.regularity
        return out

    def require_maximum(self) -> None:
        if not (self.status == "converged" and self.is_mle):
            raise ValueError("This needs a converged maximum likelihood fit.")

    @quiet
    def regular_part(self) -> Maximum:
        """What is needed to expand the score about the estimate."""
        self.require_maximum()
        return maximum_near(self.study().likelihood, self.params[self.constraints.free])

    def state(self) -> State:
        """What is saved of it, besides the specification."""
        if self.spec.partitioned:  # which is never saved
            return self.without_data().state()
        return {
            "estimate": saved(self.estimate),
            "settings": saved(self.method),
            "sandwich": self.sandwich and saved(self.sandwich),
            "pivots": [saved(pivot) for pivot in self.pivots],
            "remembered": {_REMEMBERED[name]: x for name, x in self.remembered.items()},
        }

    @classmethod
    def from_state(cls, spec: Specification, state: State) -> Fit:
        known = state["remembered"]
        method = revived(Method, state["settings"])
        estimate = revived(Estimate, state["estimate"])
        if estimate.irregular is not None and len(estimate.irregular) < len(estimate.params):
            # Format 2 kept only its rows for the free coefficients.
            basis = revived(Constraints, method.constraints or {}).basis
            estimate = replace(estimate, irregular=basis @ estimate.irregular)
        return cls(
            spec,
            estimate,
            replace(method, use_t=known.get("_use_t", method.use_t)),
            state["sandwich"] and revived(Sandwich, state["sandwich"]),
            [revived(Pivot, pivot) for pivot in state["pivots"]],
            {name: known[key] for name, key in _REMEMBERED.items() if key in known},
        )
