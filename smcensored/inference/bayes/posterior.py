"""A posterior as points: the sampler that suits the model, or Lindley's approximation."""

from __future__ import annotations

from dataclasses import dataclass, field, replace

import numpy as np

from smcensored._errors import check_choice, quiet
from smcensored._limits import check_size
from smcensored._types import Array
from smcensored.engine.coordinates import Coordinates
from smcensored.engine.corners import has_corners
from smcensored.engine.likelihood import Likelihood
from smcensored.engine.newton import SETTLED
from smcensored.engine.search import default_starts, one_mode
from smcensored.engine.solve import maximise
from smcensored.engine.verdict import CONVERGED
from smcensored.inference.bayes import exact, mcmc
from smcensored.inference.bayes.chains import r_hat
from smcensored.inference.bayes.density import Density

METHODS = ("auto", "mcmc", "lindley")
_STEP = 0.01  # standard errors


@dataclass
class Points:
    """Coefficients (point, replicate, coefficient), NaN for a replicate with no posterior.

    They are draws, chain after chain, unless they have ``weights``.
    """

    params: Array
    sampler: str
    weights: Array | None = None
    doubts: list[str] = field(default_factory=list)
    proper: bool = True  # for certain


def _lindley(density: Density) -> Points:
    """Lindley's expansion is a weighted sum of a function's values next to the MLE.

    Its terms are the Laplacian in whitened coordinates, and the slope along a shift made of the
    prior's gradient and the third derivatives. It is the same in every parametrisation.
    """
    likelihood, coordinates = density.likelihood, density.coordinates
    found = maximise(likelihood.problem, coordinates)
    if has_corners(likelihood, found.x):
        raise ValueError(
            "Lindley's approximation needs a smooth likelihood, with no corner or threshold."
        )
    which, root = np.arange(len(found.x)), np.linalg.solve(coordinates.to_user, found.root)
    steps = _STEP * np.moveaxis(root, 2, 0)
    around = np.concatenate([found.x + steps, found.x - steps])
    third = (
        sum(likelihood(x, which)[2] for x in around) - len(around) * likelihood(found.x, which)[2]
    )
    slope, bend = density.prior_derivatives(found.x)
    pull = slope @ coordinates.to_user + third / (2 * _STEP**2)
    shift = _STEP * (root @ root.swapaxes(1, 2) @ pull[:, :, None])[:, :, 0]
    x = np.concatenate([[found.x, found.x + shift, found.x - shift], around])
    weights = np.array(
        [1 - len(steps) / _STEP**2, 0.5 / _STEP, -0.5 / _STEP, *[0.5 / _STEP**2] * len(around)]
    )
    usable = (found.status == CONVERGED) & density.belief.inside(found.params)
    belief, error = density.belief, np.linalg.norm(found.root, axis=2)
    moved = np.abs(coordinates.params(found.x + shift / _STEP) - found.params) / error
    firmness = np.abs(found.root.swapaxes(1, 2) @ bend @ found.root).sum(1)
    nearby = found.params + np.multiply.outer([-2, 2], error)
    faults = {
        "it moves the estimate by over half a standard error": moved > 0.5,
        "the prior is not weak beside the data": firmness > 0.25,
        "it ignores a bound of the prior near the estimate": ~belief.inside(nearby),
    }
    doubts = [
        f"Lindley's approximation may be far off: {fault}. Use method='auto'."
        for fault, where in faults.items()
        if where.any()
    ]
    params = np.where(usable[:, None], coordinates.params(x), np.nan)
    return Points(params, "lindley", weights, doubts[:1])


def _one_parameter(density: Density, draws: int, rng: np.random.Generator) -> Array:
    coordinates, which = density.coordinates, np.arange(density.likelihood.replicates)
    starts = default_starts(density.likelihood.problem, coordinates)[:, 0]
    modes = density.climb_from(starts[which % len(starts)], which)
    width = (
        np.where(modes.stop == SETTLED, modes.curvature[:, 0, 0] ** -0.5, np.nan)
        * coordinates.units(modes.x)[:, 0]
    )
    low, high = np.sort(
        coordinates.internal(np.array([density.belief.lower, density.belief.upper]))[:, 0]
    )
    x = exact.log_concave(
        lambda t, k: density.log(t[:, None], k, False),
        modes.x[:, 0],
        width,
        (low, high),
        draws,
        rng,
    )
    return coordinates.params(x[:, :, None])


def _by_chains(
    density: Density, chains: int, length: int, rng: np.random.Generator, progress: bool
) -> Points:
    modes, doubt = density.modes()
    params, reached = mcmc.sample(density, modes, chains, length, rng, progress)
    doubts = [] if doubt is None else [f"The posterior may be improper: {doubt}."]
    if not reached:
        doubts.append("The chains have missed a mode of the posterior.")
    return Points(
        params.reshape(chains * length, 1, -1), "mcmc", None, doubts, density.surely_proper
    )


@quiet
def points(
    density: Density,
    method: str,
    chains: int,
    length: int,
    rng: np.random.Generator,
    progress: bool,
    strict: bool = True,
) -> Points:
    """The posterior of every replicate. If ``strict``, there is one, and it must be proper."""
    check_choice("method", method, METHODS)
    problem, belief, count = (
        density.likelihood.problem,
        density.belief,
        density.likelihood.replicates,
    )
    if not problem.size:
        raise ValueError("Every parameter is fixed, so there is no posterior.")
    if method == "lindley":
        return _lindley(density)
    check_size("The draws", chains * length * count, problem.size, "Use fewer draws")
    if method == "auto":
        draws = exact.exponential_threshold(problem, belief, chains * length, rng)
        if draws is None and problem.size == 1 and belief.log_concave and one_mode(problem):
            draws = _one_parameter(density, chains * length, rng)
        if draws is not None and not (strict and np.isnan(draws).any()):
            return Points(draws.swapaxes(0, 1), "exact")
    if strict:
        return _by_chains(density, chains, length, rng, progress)
    params = np.full((chains * length, count, problem.size), np.nan)
    for k in range(count):
        single = replace(problem, rows=problem.rows.select(k))
        try:
            found = _by_chains(
                Density(Likelihood(single, Coordinates(single)), belief), chains, length, rng, False
            )
        except ValueError:  # improper, and counted as such
            continue
        mixed = max(map(r_hat, found.params[:, 0].T.reshape(-1, chains, length))) < 1.05
        params[:, k] = found.params[:, 0] if mixed and not found.doubts else np.nan
    return Points(params, "mcmc")
