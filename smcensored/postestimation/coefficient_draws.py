"""Draws of the coefficients: how the error of the estimates reaches forecasts and imputations."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np
import pandas as pd
from statsmodels.tools.sm_exceptions import ConvergenceWarning

from smcensored._errors import CoverageWarning, check_choice, quiet, warn
from smcensored._limits import check_size
from smcensored._parallel import check_count
from smcensored._types import Array, Labelled, Seed
from smcensored.bayes import sampling
from smcensored.bayes.chains import diagnose
from smcensored.bayes.log_posterior import LogPosterior
from smcensored.bayes.log_prior import LogPrior
from smcensored.fitting.fit import Fit
from smcensored.likelihood.build import make_likelihood
from smcensored.postestimation.parameters import catalogue

_CHAINS = 4
_LEAST = 1000  # draws of the chains; fewer are picked from these, and so are nearly independent
_R_HAT, _SIZE = 1.05, 100  # past which the chains' 5% and 95% points are not to be trusted


def _has_free_threshold(fit: Fit) -> bool:
    return fit.regularity.is_local_maximum


def _likelihood_holds(fit: Fit) -> bool:
    """Whether the fit trusts its likelihood: it has no robust covariance or sampling weights."""
    return fit.method.cov_type == "nonrobust" and not fit.spec.outline.sampling


def _density(fit: Fit) -> LogPosterior:
    """Under the default priors of ``fit_bayes``, centred so as not to pull on the estimate.

    Flat in a location and a log scale, they give exact limits for a complete or type II sample of
    a location-scale family. With a free threshold they are not centred, since its estimate may be
    on a boundary, and is often not by maximum likelihood.
    """
    study = fit.study()
    problem, preconditioner = study.problem, study.preconditioner
    named = replace(catalogue(fit.spec), names=[fit.spec.names[j] for j in fit.constraints.free])
    centre = None if _has_free_threshold(fit) else fit.params[fit.constraints.free]
    prior = LogPrior(problem, preconditioner, named, None, centre)
    return LogPosterior(make_likelihood(problem, preconditioner), prior)


@quiet
def _is_improper(fit: Fit) -> bool:
    """As it is for units that were each inspected once, however well they determine the fit."""
    try:
        _density(fit).modes()
    except ValueError:
        return True
    return False


def _posterior(fit: Fit, count: int, rng: np.random.Generator) -> Array:
    if not (_likelihood_holds(fit) and (fit.is_mle or _has_free_threshold(fit))):
        raise ValueError(
            "method='posterior' needs a maximum likelihood fit with no sampling weights or robust "
            "covariance. Use method='auto', which takes the bootstrap or Wald's draws."
        )
    length = -(-max(count, _LEAST) // _CHAINS)
    try:
        found = sampling.draw(_density(fit), "auto", _CHAINS, length, rng, False)
    except ValueError as error:
        raise ValueError(
            f"The coefficients cannot be drawn from the likelihood. {error} Use "
            "method='bootstrap', give priors to model.fit_bayes(), or hold a parameter with fixed=."
        ) from None
    params, faults = found.params[:, 0], found.warnings
    if found.sampler == "mcmc":
        r_hats, sizes = diagnose(params, _CHAINS)
        if r_hats.max() > _R_HAT or sizes.min() < _SIZE:
            faults = [*faults, f"The chains mix poorly, with an R-hat of {r_hats.max():.2f}."]
    if faults:
        advice = "Do not trust these draws: try more, or a simpler model."
        warn(" ".join([*faults, advice]), ConvergenceWarning)
    return rng.permutation(params)[:count]


def _bootstrap(fit: Fit, count: int, rng: np.random.Generator) -> Array:
    """Replicates with no maximum are left out with a warning, and others stand in for them."""
    params = fit.intervals("boot-p", reps=max(count, 2), rng=rng, progress=False).replicates.params
    return np.resize(params, (count, params.shape[1]))


def _wald(fit: Fit, count: int, rng: np.random.Generator) -> Array:
    free = fit.constraints.reduce(fit.estimate)
    if not np.isfinite(free.cov_factor).all():
        raise ValueError("This fit has no standard errors. Use method='bootstrap'.")
    deviates = rng.standard_normal((count, fit.size))
    if fit.method.use_t:
        deviates /= np.sqrt(rng.chisquare(fit.df_inference, (count, 1)) / fit.df_inference)
    return free.params + deviates @ free.cov_factor.T


_SAMPLERS: dict[str, Callable[[Fit, int, np.random.Generator], Array]] = {
    "posterior": _posterior,
    "bootstrap": _bootstrap,
    "wald": _wald,
}


def choose(fit: Fit, method: str) -> str:
    """The method by name, once it is known to suit the fit."""
    check_choice("method", method, ["auto", *_SAMPLERS, "plug-in"])
    if method == "plug-in" or not fit.size:
        fit.warn_if_failed()
        return "plug-in"
    # The posterior of a free threshold is proper whether or not its likelihood has a maximum.
    by_threshold_prior = _has_free_threshold(fit) and _likelihood_holds(fit)
    if by_threshold_prior and method in ("auto", "posterior") and fit.spec.kept is not None:
        return "posterior"
    if fit.status != "converged":
        raise ValueError(
            f"A fit with status {fit.status!r} has no draws of its coefficients. {fit.status_note} "
            "With proper priors, model.fit_bayes() has draws."
        )
    refitted = method == "bootstrap" and _has_free_threshold(fit) and not fit.is_mle
    if fit.bound_by_data.any() and method in ("bootstrap", "wald") and not refitted:
        raise ValueError(
            f"method={method!r} does not hold for a fit that rests on an end of the support. Use "
            "method='posterior'."
        )
    if method != "wald":
        fit.spec.require_memory(f"Unlike method='wald', {method=}")
    if fit.spec.kept is None and method != "wald":
        raise ValueError(
            f"method={method!r} needs the data, which remove_data() has removed. Save the results "
            "with their data, or use method='wald', which needs many events."
        )
    if method != "auto":
        if by_threshold_prior and not refitted:
            warn(
                f"Draws by method={method!r} misstate the error of a threshold unless there are "
                "hundreds of failures. Use method='posterior'.",
                CoverageWarning,
            )
        return method
    if fit.sandwich is None and not fit.spec.outline.sampling:
        usable = fit.is_mle and (fit.bound_by_data.any() or not _is_improper(fit))
        return "posterior" if usable else choose(fit, "bootstrap")
    # A bootstrap follows the sandwich only where it resamples independent units or clusters.
    two_way = fit.sandwich is not None and fit.sandwich.crossed is not None
    return "wald" if two_way or fit.study().parametric else "bootstrap"


@quiet
def draw(fit: Fit, count: int, method: str, rng: np.random.Generator) -> Array:
    """Coefficients (draw, coefficient) by a method from ``choose``; "plug-in" has one row."""
    if method == "plug-in":
        return fit.params[None]
    check_size("The draws", count, len(fit.params), "Use fewer draws")
    return fit.constraints.params(_SAMPLERS[method](fit, count, rng))


def draw_params(fit: Fit, draws: int, method: str, rng: Seed) -> Labelled:
    """The draws, labelled as the coefficients are."""
    draws, method = check_count("draws", draws), choose(fit, method)
    params = draw(fit, draws, method, np.random.default_rng(rng))
    params = np.broadcast_to(params, (draws, len(fit.params))).copy()
    if not fit.spec.outline.labelled:
        return params
    frame = pd.DataFrame(params, pd.RangeIndex(draws, name="draw"), fit.spec.names)
    frame.attrs["method"] = method
    return frame
