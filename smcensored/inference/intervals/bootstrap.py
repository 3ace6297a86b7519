"""Bootstrap replicates of a fit, and the limits that come from their estimates."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from scipy import special

from smcensored._errors import BoundaryWarning, NoMLEError, quiet, warn
from smcensored._limits import check_size
from smcensored._parallel import check_count, chunks, run
from smcensored._types import Array, Seed
from smcensored.inference.covariance import sandwich_factor
from smcensored.inference.estimate import Estimate
from smcensored.inference.replication import Simulator, Study, fractional_weights, refit
from smcensored.inference.targets.target import Target
from smcensored.likelihood.build import make_likelihood
from smcensored.likelihood.preconditioner import Preconditioner
from smcensored.likelihood.problem import Problem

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


def whole_root(estimate: Estimate) -> Array:
    """The factor of the covariance, with a threshold's part."""
    if estimate.irregular is None:
        return estimate.cov_factor
    return np.concatenate([estimate.cov_factor, estimate.irregular], -1)


@quiet
def _fit_batch(
    study: Study,
    simulator: Simulator | None,
    params: Array,
    method: str,
    root: Array,
    reps: int,
    rng: np.random.Generator,
) -> tuple[Array, Array]:
    if simulator is None:
        problem, copies = study.resample(reps, rng, method == "boot-frw")
        preconditioner = study.preconditioner
    else:
        problem = simulator(reps, rng)
        preconditioner = Preconditioner(problem)
    found = refit(problem, params, study.estimator, preconditioner)
    kept = np.flatnonzero(found.converged)
    extra = np.zeros((len(kept), 0))
    if method == "boot-t":
        extra = whole_root(Estimate.of(found, kept))
        if study.sandwich is not None:
            likelihood = make_likelihood(problem, preconditioner)
            for i, k in enumerate(kept.tolist()):
                counts = problem.per_unit(problem.rows.select(k).counts) if simulator else copies[k]
                extra[i] = sandwich_factor(
                    likelihood,
                    found.x[k],
                    extra[i],
                    replace(study.sandwich, counts=None, copies=counts),
                    k,
                )
    elif method == "bca":
        extra = _first_steps(problem, preconditioner, np.tile(params, (reps, 1)), root)[kept]
    return found.params[kept], extra


def _first_steps(
    problem: Problem, preconditioner: Preconditioner, params: Array, root: Array
) -> Array:
    """Each replicate's Newton step from ``params``, with the covariance of the original fit."""
    x, likelihood = preconditioner.internal(params), make_likelihood(problem, preconditioner)
    score = likelihood.derivatives(x, np.arange(len(x))).gradient[:, None]
    return (score @ np.linalg.solve(preconditioner.to_user, root) @ root.swapaxes(-1, -2))[:, 0]


@quiet
def of_batch(
    study: Study,
    estimate: Estimate,
    methods: list[str],
    reps: int,
    rng: np.random.Generator,
) -> dict[str, Replicates]:
    """The bootstraps of a batch of estimates. The parametric ones share their replicates."""
    simulator = study.simulator(estimate.params[0])

    def simulated(source: Array) -> Problem:
        return replace(simulator, params=estimate.params[source])(len(source), rng)

    def weighted(source: Array) -> Problem:
        problem = study.problem.select(source)
        counts = problem.per_unit(problem.rows.counts) + np.zeros((len(source), 1))
        weights = problem.per_row(fractional_weights(counts, rng))
        return problem.with_rows(replace(problem.rows, weights=weights)).select(
            np.arange(len(source))
        )

    count, size = estimate.params.shape
    sources, out = np.tile(np.arange(count), reps), {}
    ends = np.cumsum(chunks(len(sources), simulator.width + size * size, len(sources)))
    for draw in simulated, weighted:
        parts: dict[str, list[tuple[Array, Array, Array]]] = {
            method: [] for method in methods if (method == "boot-frw") == (draw is weighted)
        }
        for source in np.split(sources, ends[:-1]) if parts else []:
            params, problem = estimate.params[source], draw(source)
            preconditioner = Preconditioner(problem)
            found = refit(problem, params, study.estimator, preconditioner)
            for method, own in parts.items():
                extra, kept = params[:, :0], found.converged
                if method == "boot-t":
                    extra = whole_root(Estimate.of(found, np.arange(len(source))))
                elif method == "bca":
                    root = estimate.cov_factor[source]
                    extra = _first_steps(problem, preconditioner, params, root)
                own.append((np.where(kept[:, None], found.params, params), extra, kept))
        for method, own in parts.items():
            params, extra, kept = (
                np.concatenate(a).reshape(reps, count, *a[0].shape[1:]) for a in zip(*own)
            )
            kept = (kept & (kept.sum(0) >= 2))[..., None, None]
            out[method] = Replicates(params, extra, kept)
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
    simulator = study.simulator(estimate.params) if simulates(study, method) else None
    rows = len(study.problem.rows) if simulator is None else simulator.width
    batch = partial(_fit_batch, study, simulator, estimate.params, method, root)
    parts = list(
        run([(batch, count) for count in chunks(reps, rows + size * size)], rng, n_jobs, progress)
    )
    params, extra = (np.concatenate(arrays) for arrays in zip(*parts))
    if len(params) < 2:
        report(0, reps)
    return Replicates(params, extra)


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
                (estimate.params, whole_root(estimate)),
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
