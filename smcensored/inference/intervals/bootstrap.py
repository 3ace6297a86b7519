"""Bootstrap replicates of a fit, and the limits that come from their estimates."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from scipy import special

from smcensored._errors import BoundaryWarning, NoMLEError, quiet, warn
from smcensored._limits import check_size
from smcensored._parallel import check_count, chunks
from smcensored._types import Array, Seed
from smcensored.inference.covariance import Sandwich, sandwich_factor
from smcensored.inference.estimate import Estimate
from smcensored.inference.replication import Study
from smcensored.inference.targets.target import Target
from smcensored.likelihood.build import make_likelihood
from smcensored.simulation.refitting import Batch, Refits, draw_and_refit, plan_batches, refit
from smcensored.simulation.resampling import Reweighter

# The methods that serve every target from one set of replicates.
METHODS = ("boot-p", "boot-t", "bca", "boot-frw", "pivot")
_ENOUGH = 0.95  # of the replicates; those left out could then fill the tails of a 95% interval


@dataclass
class Replicates:
    """The replicates that have an estimate.

    ``extra`` holds the root of each one's covariance for "boot-t". For "bca" it holds the first
    Newton step from the original estimate, which is linear in the data. Those of a batch
    of estimates have the axes (replicate, estimate), and only the ones ``kept`` count.
    """

    params: Array
    extra: Array
    kept: Array | None = None


def simulates(study: Study, method: str) -> bool:
    """Whether replicates are drawn from the model, and not from the data."""
    return method in ("pivot", "boot-r") or (study.parametric and method != "boot-frw")


def _extra(method: str, root: Array, sandwich: Sandwich | None, refits: Refits) -> Array:
    """The ``extra`` of `Replicates` for every sample. ``root`` is the original fit's factor."""
    if method == "boot-t":
        return _covariance_roots(refits, sandwich)
    return _first_steps(refits, root) if method == "bca" else np.zeros((refits.count, 0))


def _covariance_roots(refits: Refits, sandwich: Sandwich | None) -> Array:
    """The factor of each sample's covariance, which is robust if the original fit's is."""
    problem, found, copies = refits.problem, refits.solution, refits.samples.copies
    roots = Estimate.of(found, np.arange(refits.count)).whole_factor
    if sandwich is None:
        return roots
    likelihood = make_likelihood(problem, refits.preconditioner)
    for k in np.flatnonzero(found.converged).tolist():
        counts = problem.per_unit(problem.rows.select(k).counts) if copies is None else copies[k]
        own = replace(sandwich, counts=None, copies=counts)
        roots[k] = sandwich_factor(likelihood, found.x[k], roots[k], own, k)
    return roots


def _first_steps(refits: Refits, root: Array) -> Array:
    """Each sample's Newton step from the original estimate, with the original covariance."""
    preconditioner = refits.preconditioner
    x = preconditioner.internal(refits.samples.params + np.zeros((refits.count, 1)))
    likelihood = make_likelihood(refits.problem, preconditioner)
    score = likelihood.derivatives(x, np.arange(len(x))).gradient[:, None]
    return (score @ np.linalg.solve(preconditioner.to_user, root) @ root.swapaxes(-1, -2))[:, 0]


def _measure(
    methods: list[str], root: Array, sandwich: Sandwich | None, refits: Refits
) -> list[Array]:
    """Which samples have an estimate, the estimates, and then the ``extra`` of each method."""
    extras = [_extra(method, root, sandwich, refits) for method in methods]
    return [refits.solution.converged, refits.params, *extras]


def _joined(measures: Iterable[list[Array]]) -> list[Array]:
    """The arrays of `_measure` over all batches."""
    return [np.concatenate(arrays) for arrays in zip(*measures)]


@quiet
def of_batch(
    study: Study,
    estimate: Estimate,
    methods: list[str],
    reps: int,
    rng: np.random.Generator,
) -> dict[str, Replicates]:
    """The bootstraps of a batch of estimates. The parametric ones share their replicates.

    This is itself the work of one batch of a study, so it runs in this process, on its stream.
    """
    simulator, (count, size) = study.simulator(estimate.params[0]), estimate.params.shape
    origins = np.tile(np.arange(count), reps)  # the estimate that each replicate is drawn from
    ends = np.cumsum(chunks(len(origins), simulator.width + size * size, len(origins)))

    def batch(own: Array, sharing: list[str]) -> Batch[list[Array]]:
        params = estimate.params[own]
        source = (
            Reweighter(study.problem, params, own)
            if "boot-frw" in sharing
            else replace(simulator, params=params)
        )
        measure = partial(_measure, sharing, estimate.cov_factor[own], None)
        return Batch(source, len(own), measure, study.estimator)

    out: dict[str, Replicates] = {}
    parametric = [method for method in methods if method != "boot-frw"]
    for sharing in filter(None, [parametric, ["boot-frw"] * ("boot-frw" in methods)]):
        found = _joined(batch(own, sharing).run(rng) for own in np.split(origins, ends[:-1]))
        kept, params, *extras = (a.reshape(reps, count, *a.shape[1:]) for a in found)
        kept = (kept & (kept.sum(0) >= 2))[..., None, None]
        out |= {method: Replicates(params, x, kept) for method, x in zip(sharing, extras)}
    return out


@quiet
def replicates(
    study: Study,
    estimate: Estimate,
    method: str,
    reps: int,
    rng: Seed,
    n_jobs: int | None,
    progress: bool,
) -> Replicates:
    """Draw and fit ``reps`` replicates."""
    reps, size = check_count("reps", reps, 2), len(estimate.params)
    if estimate.status != "converged":
        raise ValueError(
            f"A fit with status {estimate.status!r} has no bootstrap. Try method='profile'."
        )
    if method == "boot-t" and not np.isfinite(estimate.cov_factor).all():
        raise ValueError(
            "boot-t needs standard errors, and this fit has none. Use method='boot-p'."
        )
    if method not in ("boot-p", "boot-t") and study.estimator is not None:
        raise ValueError(f"{method} is for the maximum likelihood estimator. Use method='boot-p'.")
    check_size(
        "The replicates", reps, size * (size + 1 if method == "boot-t" else 2), "Use fewer reps"
    )
    root = estimate.cov_factor
    if method == "bca" and study.sandwich is not None:
        root = refit(study.problem, estimate.params, None, study.preconditioner).cov_factor[0]
    study = study.planned if method == "pivot" else study
    source = (
        study.simulator(estimate.params)
        if simulates(study, method)
        else study.resampler(estimate.params, method == "boot-frw")
    )
    measure = partial(_measure, [method], root, study.sandwich)
    batches = plan_batches(source, reps, measure, study.estimator, coefficients=size)
    kept, params, extra = _joined(draw_and_refit(batches, rng, n_jobs, progress))
    if kept.sum() < 2:
        report(0, reps)
    return Replicates(params[kept], extra[kept])


def report(kept: int, reps: int) -> None:
    """Warn of the replicates that were left out, and refuse if that is all of them."""
    if not kept:
        raise NoMLEError(f"Of {reps:,} bootstrap replicates, next to none has a maximum.")
    if kept < reps:
        advice = " With so many, its limits can be far too narrow: use method='auto'."
        warn(
            f"{reps - kept:,} of {reps:,} bootstrap replicates have no maximum and are left out. "
            f"The result holds given that there is one.{advice * (kept < _ENOUGH * reps)}",
            BoundaryWarning,
        )


def quantiles(values: Array, levels: Any, kept: Array) -> Array:
    """Along the first axis, at position level * (B + 1). Each element may have its own level."""
    ordered, count = np.sort(np.where(kept, values, np.inf), 0), np.maximum(kept.sum(0), 1)
    position = np.broadcast_to(np.clip(levels * (count + 1) - 1, 0, count - 1), values.shape[1:])
    below = np.nan_to_num(position).astype(int)
    low, high = (
        np.take_along_axis(ordered, np.minimum(below + i, count - 1)[None], 0)[0] for i in (0, 1)
    )
    between = np.where(
        np.isinf(low) | (position == below), low, low + (position - below) * (high - low)
    )
    return np.where(np.isnan(ordered[-1]) | np.isnan(position) | ~kept.any(0), np.nan, between)


@quiet
def limits(
    target: Target, estimate: Estimate, drawn: Replicates, method: str, levels: Array
) -> list[Array]:
    """The limits at these levels, on the scale of the link."""
    value, values = target.value(estimate.params), target.value(drawn.params)
    kept = np.ones((len(values), 1, 1), bool) if drawn.kept is None else drawn.kept

    def mean(x: Array) -> Array:
        return np.where(kept, x, 0).sum(0) / kept.sum(0)

    if method == "boot-t":
        error, errors = (
            np.linalg.norm(target.project(params, root), axis=-1)
            for params, root in (
                (estimate.params, estimate.whole_factor),
                (drawn.params, drawn.extra),
            )
        )
        pivots = np.where(values == value, 0.0, (values - value) / errors)
        return [value - error * quantiles(pivots, 1 - level, kept) for level in levels]
    bias = special.ndtri(mean(values < value) + mean(values == value) / 2)
    if method == "boot-frw":  # bias-corrected, as Xu, Gotwalt, Hong, King and Meeker (2020) advise
        return [quantiles(values, special.ndtr(2 * bias + z), kept) for z in special.ndtri(levels)]
    if method == "bca":
        slopes = target.project(estimate.params, estimate.basis)
        steps = np.linalg.solve(estimate.basis, np.moveaxis(drawn.extra, 0, -1))
        linear = np.moveaxis(slopes @ steps[..., None, :, :], -1, 0)
        linear = linear - mean(linear)
        acceleration = np.nan_to_num(mean(linear**3) / mean(linear**2) ** 1.5 / 6)
        deviates = [bias + special.ndtri(level) for level in levels]
        return [
            quantiles(values, special.ndtr(bias + z / np.maximum(1 - acceleration * z, 0)), kept)
            for z in deviates
        ]
    return [quantiles(values, level, kept) for level in levels]


@quiet
def corrected(target: Target, estimate: Estimate, drawn: Replicates) -> Array:
    """The estimate less its bootstrap bias; on the link's scale if it would leave its range."""
    natural = 2 * target.natural(estimate.params) - target.natural(drawn.params).mean(0)
    value = target.value(estimate.params)
    linked = np.where(np.isinf(value), value, 2 * value - target.value(drawn.params).mean(0))
    return np.where(np.isfinite(target.link.forward(natural)), natural, target.link.inverse(linked))
