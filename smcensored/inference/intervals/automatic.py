"""Which method is the most accurate for a model, and which are known to fail there.

The rules follow the coverage that docs/intervals.md prints.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from smcensored.estimators.spacings import maximum_spacing
from smcensored.inference.estimate import Estimate
from smcensored.inference.intervals import equivariance
from smcensored.inference.intervals.pivots import Pivot
from smcensored.inference.regularity import Regularity, regularity_in
from smcensored.inference.replication import Study
from smcensored.optimize.continuation import is_nonsmooth

WALD_EVENTS = 25  # for each coefficient: with fewer, a Wald tail can miss twice as often as stated
# By events for each coefficient, the percentage of misses of the worse Wald limit at a stated 2.5%:
# in the median cell and in the worst cell of docs/benchmarks/coverage.csv.
_WALD_MISSES = {1.5: (25, 32), 2.5: (17, 21), 3: (11, 14), 5: (9, 14), 10: (6, 9), 25: (5, 6)}
_BOOTSTRAP_EVENTS = 15  # with fewer in all, so can a tail of the bootstraps that rest on estimates
# Rows times coefficients, times replicates: a second or two. The fewest replicates set a tail to
# half a point, and the most to a sixth of one. Past the size that affords the fewest, the methods
# that need no simulation are as good.
_EFFORT, _FEWEST, _MOST = {"pivot": 2e6, "boot-r": 5e4}, 1000, 10_000
_LARGE = 5000


def wald_misses(events_each: float) -> tuple[float, float]:
    """How often the worse Wald limit of a 95% interval misses, in percent: typically, and at worst.

    The measured rates are interpolated in the log of the events for each coefficient.
    """
    measured = np.log(list(_WALD_MISSES))
    where = np.log(max(events_each, min(_WALD_MISSES)))
    typical, worst = (np.interp(where, measured, rates) for rates in zip(*_WALD_MISSES.values()))
    return float(typical), float(worst)


def regularity(study: Study, estimate: Estimate) -> Regularity:
    """That of an estimate that was made as the study says."""
    by_likelihood, robust = not study.estimator, study.sandwich is not None
    return regularity_in(study.problem, estimate, by_likelihood=by_likelihood, robust=robust)


def smooth(study: Study, estimate: Estimate) -> bool:
    """Whether the likelihood has derivatives, and no threshold is estimated."""
    x = study.preconditioner.internal(np.atleast_2d(estimate.params))
    return not (regularity(study, estimate).rests_on_edge or is_nonsmooth(study.likelihood, x))


def _size(study: Study, estimate: Estimate) -> float:
    """Rows times coefficients of a replicate; infinite if none can be simulated."""
    try:
        simulator = study.planned.simulator(np.atleast_2d(estimate.params)[0])
    except ValueError:  # the model does not say how another sample would be censored
        return np.inf
    return simulator.width * study.problem.size


def resolve(
    study: Study, estimate: Estimate, pivots: list[Pivot], options: dict[str, Any]
) -> tuple[str, dict[str, Any]]:
    """The method and its options. The seed is fixed, so that a call repeats its answer."""
    if "correct_bias" in options:
        raise TypeError("correct_bias= needs a bootstrap by name, such as method='boot-p'.")
    method, own = choose(study, estimate, pivots), {"rng": 0}
    if method in _EFFORT:
        own["reps"] = int(np.clip(_EFFORT[method] / _size(study, estimate), _FEWEST, _MOST))
    return method, own | options


def choose(study: Study, estimate: Estimate, pivots: list[Pivot]) -> str:
    """The most accurate method that holds for this fit."""
    family = study.problem.family
    two_way = study.sandwich and study.sandwich.crossed is not None
    if estimate.status == "failed" or two_way or not study.problem.size:
        return "wald"
    if study.estimator is maximum_spacing and family.regular:
        return "profile"
    only = regularity(study, estimate).automatic_method()
    if study.estimator or study.sandwich or study.sampling:
        if estimate.status != "converged" or only == "wald":
            return "wald"
        return "boot-t" if np.isfinite(estimate.cov_factor).all() else "boot-p"
    if estimate.status == "boundary":
        return "profile"
    if only:
        return only
    if study.problem.size == 1 and any(pivot.exact for pivot in pivots):
        return "exact"
    is_smooth, exact = smooth(study, estimate), equivariance.is_exact(study.planned)
    if exact or not is_smooth or family.kinked:  # intervals smooth a corner too little for rstar
        endless = study.cured and study.fixes_failures
        affordable = study.events * study.problem.size <= _LARGE and not endless
        if not family.regular or (affordable and _size(study, estimate) <= _LARGE):
            return "pivot" if exact else "boot-r"
    return "rstar" if is_smooth else "profile"


def caution(method: str, study: Study, kind: Regularity) -> str | None:
    """Why a method is known to cover less than it says, with these data."""
    plan, events, causes = study.planned, study.events_of_rarest_cause, study.problem.family.causes
    fixed = plan.fixes_failures and not causes  # no plan fixes the number from one cause
    shaped = study.problem.size > 1  # an estimated spread is biased, and so doubles what is needed
    few = f"With so few events ({events:.0f}{' from one cause' * bool(causes)})"
    if study.estimator or study.sandwich or study.sampling or kind.rests_on_edge:
        return None  # where there is little that is better
    if method == "pivot" and not plan.fixes_failures:
        why = "Simulated pivots hold only where the plan fixes the number of failures"
    elif method == "boot-t" and events < _BOOTSTRAP_EVENTS and not fixed:
        why = f"{few}, and no plan that fixes their number, boot-t cuts off one tail"
    elif method in ("boot-p", "bca", "boot-frw") and events < _BOOTSTRAP_EVENTS * (1 + shaped):
        why = f"{few}, {method} is lopsided"
    else:
        return None
    return f"{why}, so its limits can miss far more often than stated. Use method='auto'."
