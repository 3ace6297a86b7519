"""Draws from a posterior: the sampler that suits the model, or Lindley's approximation."""

from __future__ import annotations

from dataclasses import dataclass, field, replace

import numpy as np

from smcensored._errors import check_choice, quiet
from smcensored._limits import check_size
from smcensored._types import Array
from smcensored.bayes import exact, mcmc, threshold_chains
from smcensored.bayes.chains import convergence_warnings, r_hat
from smcensored.bayes.log_posterior import LogPosterior
from smcensored.likelihood.build import make_likelihood
from smcensored.likelihood.protocols import Likelihood
from smcensored.optimize.continuation import is_nonsmooth
from smcensored.optimize.edge_routes import route_of
from smcensored.optimize.multistart import unimodal
from smcensored.optimize.pipeline import default_starts, maximise
from smcensored.optimize.records import Stop

METHODS = ("auto", "mcmc", "lindley")
_STEP = 0.01  # standard errors, in the differences that stand for Lindley's derivatives
_MIXED = 1.05  # the R-hat up to which a replicate counts: to drop many would bias a study


@dataclass
class Draws:
    """Coefficients (draw, replicate, coefficient), NaN for a replicate with no posterior.

    They come chain after chain. With ``weights``, they are the nodes of Lindley's approximation.
    """

    params: Array
    sampler: str
    weights: Array | None = None
    warnings: list[str] = field(default_factory=list)
    proper: bool = True  # for certain

    def all_warnings(self, chains: int) -> list[str]:
        """Of one replicate: the sampler's own, and any of the convergence of its chains."""
        more = convergence_warnings(self.params[:, 0], chains) if self.sampler == "mcmc" else []
        return [*self.warnings, *more]


def _lindley(posterior: LogPosterior) -> Draws:
    """Lindley's expansion is a weighted sum of a function's values next to the MLE.

    Its terms are the Laplacian in whitened coordinates, and the derivative along a shift made of
    the prior's gradient and the third derivatives. It is the same in every parametrisation.
    """
    likelihood, preconditioner = posterior.likelihood, posterior.preconditioner
    found = (
        None
        if route_of(likelihood.problem).has_unbounded_branch
        else maximise(likelihood.problem, preconditioner)
    )
    if found is None or is_nonsmooth(likelihood, found.x) or found.irregular is not None:
        raise ValueError(
            "Lindley's approximation needs a smooth likelihood, with no kink or threshold."
        )
    which = np.arange(len(found.x))
    factor = np.linalg.solve(preconditioner.to_user, found.cov_factor)
    steps = _STEP * np.moveaxis(factor, 2, 0)
    around = np.concatenate([found.x + steps, found.x - steps])
    gradients = sum(likelihood.derivatives(x, which).gradient for x in around)
    third = gradients - len(around) * likelihood.derivatives(found.x, which).gradient
    prior_gradient, prior_hessian = posterior.prior_derivatives(found.x)
    gradient = prior_gradient @ preconditioner.to_user + third / (2 * _STEP**2)
    shift = _STEP * (factor @ factor.swapaxes(1, 2) @ gradient[:, :, None])[:, :, 0]
    x = np.concatenate([[found.x, found.x + shift, found.x - shift], around])
    weights = np.array(
        [1 - len(steps) / _STEP**2, 0.5 / _STEP, -0.5 / _STEP, *[0.5 / _STEP**2] * len(around)]
    )
    usable = found.converged & posterior.log_prior.inside(found.params)
    log_prior, error = posterior.log_prior, np.linalg.norm(found.cov_factor, axis=2)
    moved = np.abs(preconditioner.params(found.x + shift / _STEP) - found.params) / error
    prior_share = np.abs(found.cov_factor.swapaxes(1, 2) @ prior_hessian @ found.cov_factor).sum(1)
    nearby = found.params + np.multiply.outer([-2, 2], error)
    faults = {
        "it moves the estimate by over half a standard error": moved > 0.5,
        "the prior is not weak beside the data": prior_share > 0.25,
        "it ignores a bound of the prior near the estimate": ~log_prior.inside(nearby),
    }
    messages = [
        f"Lindley's approximation may be far off: {fault}. Use method='auto'."
        for fault, where in faults.items()
        if where.any()
    ]
    params = np.where(usable[:, None], preconditioner.params(x), np.nan)
    return Draws(params, "lindley", weights, messages[:1])


def _one_parameter(posterior: LogPosterior, draws: int, rng: np.random.Generator) -> Array:
    preconditioner, which = posterior.preconditioner, np.arange(len(posterior.weight))
    starts = default_starts(posterior.likelihood)[:, 0]
    modes = posterior.maximise(starts, which)
    error = np.where(modes.stop == Stop.SMALL_STEP, modes.information[:, 0, 0] ** -0.5, np.nan)
    width = error * posterior.chart.units(modes.x)[:, 0]
    ends = np.array([posterior.log_prior.lower, posterior.log_prior.upper])
    low, high = np.sort(preconditioner.internal(ends)[:, 0])

    def density(t: Array, replicates: Array) -> Array:
        return posterior.log(t[:, None], replicates, bounded=False)

    x = exact.log_concave(density, modes.x[:, 0], width, (low, high), draws, rng)
    return preconditioner.params(x[:, :, None])


def _by_chains(
    posterior: LogPosterior, chains: int, length: int, rng: np.random.Generator, progress: bool
) -> Draws:
    if posterior.threshold_prior is None:
        modes, reason = posterior.modes()
        params, reached = mcmc.sample(posterior, modes, chains, length, rng, progress)
    else:
        params, reached = threshold_chains.sample(posterior, chains, length, rng, progress)
        reason = posterior.doubt_of_shapes
    messages = [] if reason is None else [f"The posterior may be improper: {reason}."]
    if not reached:
        messages.append("The chains have missed a mode of the posterior.")
    return Draws(
        params.reshape(chains * length, 1, -1), "mcmc", None, messages, posterior.surely_proper
    )


@quiet
def draw(
    posterior: LogPosterior,
    method: str,
    chains: int,
    length: int,
    rng: np.random.Generator,
    progress: bool,
    strict: bool = True,
) -> Draws:
    """The posterior of every replicate. If ``strict``, there is one, and it must be proper."""
    check_choice("method", method, METHODS)
    problem, log_prior = posterior.likelihood.problem, posterior.log_prior
    count = len(posterior.weight)
    if not problem.size:
        raise ValueError("Every parameter is fixed, so there is no posterior.")
    if method == "lindley":
        return _lindley(posterior)
    check_size("The draws", chains * length * count, problem.size, "Use fewer draws")
    if method == "auto" and not route_of(problem).has_unbounded_branch:
        draws = exact.exponential_threshold(problem, log_prior, chains * length, rng)
        if draws is None and problem.size == 1 and log_prior.log_concave and unimodal(problem):
            draws = _one_parameter(posterior, chains * length, rng)
        if draws is not None and not (strict and np.isnan(draws).any()):
            return Draws(draws.swapaxes(0, 1), "exact")
    if strict:
        return _by_chains(posterior, chains, length, rng, progress)
    params = np.full((chains * length, count, problem.size), np.nan)
    for k in range(count):
        single = replace(problem, rows=problem.rows.select(k))
        try:
            found = _by_chains(
                LogPosterior(make_likelihood(single), log_prior), chains, length, rng, False
            )
        except ValueError:  # improper, and counted as such
            continue
        mixed = max(map(r_hat, found.params[:, 0].T.reshape(-1, chains, length))) < _MIXED
        params[:, k] = found.params[:, 0] if mixed and not found.warnings else np.nan
    return Draws(params, "mcmc")


@quiet
def pointwise_log_likelihood(likelihood: Likelihood, params: Array) -> Array:
    """Of each unit at each draw (draw, unit). A row with a count is that many units."""
    x, problem = likelihood.preconditioner.internal(params), likelihood.problem
    counts = problem.per_unit(problem.rows.counts)
    check_size("The pointwise log-likelihood", len(x), int(counts.sum()), "Use fewer draws")
    rows = np.repeat(np.arange(len(counts)), np.round(counts).astype(int))
    out, step = np.empty((len(x), len(rows))), max(1, 2**18 // len(counts))
    for i in range(0, len(x), step):
        part = x[i : i + step]
        values = likelihood.unit_values(part, np.zeros(len(part), int))
        out[i : i + step] = (values / counts)[:, rows]
    return out
