"""EM for a power series, with the number of draws Z as the missing data, and Louis's errors.

Each cycle has two conditional steps, and neither can lower the likelihood. The step for theta
completes every row with its Z. The step for the base completes the exact rows, for which the
complete log-likelihood is linear in Z, and takes the censored rows as they are.

A named series with theta < 0 is the opposite extreme with theta > 0, so EM covers both signs.
"""

from __future__ import annotations

from dataclasses import replace
from typing import Any, cast

import numpy as np
from scipy import optimize

from smcensored._types import Array, Predictors
from smcensored.distributions.family import Family
from smcensored.distributions.forms.distortions import Distorted
from smcensored.distributions.forms.power_series import BinomialBelowZero, Series
from smcensored.distributions.functionals.log_functions import log_tail
from smcensored.distributions.links import IDENTITY, Parameter
from smcensored.estimators.common import Path, require
from smcensored.likelihood.build import make_likelihood
from smcensored.likelihood.preconditioner import Preconditioner
from smcensored.likelihood.problem import Predictor, Problem, linear
from smcensored.numerics import jet
from smcensored.numerics.jet import Jet
from smcensored.numerics.linalg import inverse_factor
from smcensored.optimize.bounds import Bounds
from smcensored.optimize.chart import Chart
from smcensored.optimize.newton import newton
from smcensored.optimize.pipeline import initial_points, maximise
from smcensored.optimize.settings import NEWTON

_FIRST = np.zeros(1, int)
_PATIENCE = 40


class _Completed(Distorted):
    """The base's part of the expected log-likelihood. The last predictor holds E[Z]."""

    def __init__(self, family: Distorted) -> None:
        super().__init__(family.base, family.distortion, family.flip)
        self.parameters = (*self.parameters, Parameter("draws", IDENTITY))
        self.observed = family

    def loginterval(self, a: Any, b: Any, width: Any, eta: Predictors, deriv: bool = False) -> Jet:
        # A narrow interval integrates the density, which must be the observed one.
        return self.observed.loginterval(a, b, width, eta[:-1], deriv)

    def logpdf(self, t: Any, eta: Predictors, deriv: bool = False) -> Jet:
        return self.base.logpdf(t, eta, deriv) + self._parts(t, eta, deriv)[0]() * (eta[-1] - 1)


class _Louis(Distorted):
    """Derivatives as the mean of the complete-data ones, plus the variance of the score.

    An interval is the difference of two tails, each of which is treated so.
    The second derivative of theta's link is left out: it multiplies a score that ends at 0.
    """

    def _terms(self, t: Any, eta: Predictors) -> tuple[Any, Jet, Jet, Jet]:
        """The series' derivatives, log G, log theta and log C(theta)."""
        log_g, _, e = self._parts(t, eta, True)
        link, derivatives = (
            self.distortion.parameter.link,
            cast(Series, self.distortion).derivatives,
        )
        theta = e.chain(link.inverse(e.v), link.slope(e.v), 0.0)
        return derivatives, log_g(), jet.log(theta), jet.log(theta.chain(*derivatives(theta.v)[:3]))

    @staticmethod
    def _averaged(free: Jet, per_draw: Jet, mean: Any, variance: Any) -> Jet:
        score = Jet(0.0, per_draw.g)
        return free + per_draw * mean + Jet(0.0, None, (score * score * (variance / 2)).h)

    def logpdf(self, t: Any, eta: Predictors, deriv: bool = False) -> Jet:
        derivatives, log_g, log_theta, log_c = self._terms(t, eta)
        u = np.exp(log_theta.v + log_g.v)
        _, first, second, third = derivatives(u)
        extra = u * second / first
        free = self.base.logpdf(t, eta, True) - log_g - log_c
        out = self._averaged(
            free, log_theta + log_g, 1 + extra, extra + u * u * third / first - extra**2
        )
        out.v = super().logpdf(t, eta).v
        return out

    def _tail(self, t: Any, eta: Predictors, deriv: bool, upper: bool) -> Jet:
        derivatives, log_g, log_theta, log_c = self._terms(t, eta)
        u = np.exp(log_theta.v + log_g.v)
        value, first, second, _ = derivatives(u)
        mean = u * first / value
        out = self._averaged(
            -log_c, log_theta + log_g, mean, mean + u * u * second / value - mean**2
        )
        out.v = np.log(value) - log_c.v
        # The other tail's probability is 1 less this one's.
        return out if upper == self.flip else jet.log1mexp(out)


def _expected_draws(problem: Problem, params: Array) -> Array:
    """E[Z] given each row: the change of u C'(u) across it over that of C(u), at u = theta G."""
    family, rows = cast(Distorted, problem.family), problem.rows
    series, eta = cast(Series, family.distortion), linear(problem.predictors, params)
    theta, base = series.parameter.link.inverse(eta[-1]), eta[: len(family.base.parameters)]
    a, b = (
        theta * np.exp(log_tail(family.base, family.working(y), base, family.flip))
        for y in (rows.lower, rows.upper)
    )
    (at_a, slope_a, *_), (at_b, slope_b, *_) = series.derivatives(a), series.derivatives(b)
    # For an exact row, and where the differences cancel, the ratio is that of the derivatives.
    _, first, second, _ = series.derivatives(middle := (a + b) / 2)
    return np.where(
        np.abs(b - a) > 1e-7 * middle,
        (b * slope_b - a * slope_a) / (at_b - at_a),
        1 + np.where(middle > 0, middle * second / first, 0),
    )


def _cycle(problem: Problem, params: Array) -> Array:
    """One cycle of EM."""
    family = cast(Distorted, problem.family)
    series, weights = cast(Series, family.distortion), problem.rows.counts
    link, goal = (
        series.parameter.link,
        np.average(_expected_draws(problem, params), weights=weights),
    )

    def excess(e: float) -> float:
        value, slope, *_ = series.derivatives(theta := link.inverse(e))
        return float(np.nan_to_num(theta * slope / value, nan=np.inf) - goal)

    low, high = (
        (params[-1] / 8, params[-1] + 1) if series.mirrored else (params[-1] - 5, params[-1] + 5)
    )
    if excess(low) < 0 < excess(high):
        e = optimize.brentq(excess, low, high, xtol=1e-15)
    else:  # the root lies past an end, and a part of the way is still a gain
        e = low if excess(low) >= 0 else high
    none = np.zeros((len(problem.rows), 0))
    draws = _expected_draws(problem, np.append(params[:-1], e))
    completed = Problem(
        _Completed(family),
        problem.rows,
        [*problem.predictors[:-1], Predictor(none, e), Predictor(none, draws)],
    )
    preconditioner = Preconditioner(completed)
    start = preconditioner.internal(params[:-1])[None]
    run = newton(
        make_likelihood(completed, preconditioner), start, _FIRST, NEWTON._replace(maxiter=20)
    )
    return np.append(preconditioner.params(run.x[0]), e)


def _iterate(problem: Problem, params: Array, maxiter: int) -> tuple[list[Array], Array]:
    """Cycles, sped up by squared extrapolation (Varadhan and Roland) wherever that gains.

    Where nearly all information is missing even that crawls, so Louis's acceleration joins in
    after ``_PATIENCE`` iterations: a step with the information from his identity.
    """
    family, preconditioner = cast(Distorted, problem.family), Preconditioner(problem)
    likelihood, path, reach = make_likelihood(problem, preconditioner), [params], 4.0
    louis = likelihood.with_family(_Louis(family.base, family.distortion, family.flip))
    chart, bounds = Chart(preconditioner), Bounds(preconditioner)
    floor = 0.0 if cast(Series, family.distortion).mirrored else -np.inf

    def value(at: Array) -> float:
        return float(likelihood.value(preconditioner.internal(at)[None], _FIRST)[0])

    for _ in range(maxiter):
        once = _cycle(problem, params)
        best = _cycle(problem, once)
        start, middle, end = preconditioner.internal(np.array([params, once, best]))
        step, second = middle - start, end - 2 * middle + start
        length = min(np.sqrt(step @ step / (second @ second + 1e-300)), reach)
        ahead = preconditioner.params(start + 2 * length * step + length**2 * second)
        gained = False
        if ahead[-1] > floor and np.isfinite(value(ahead)):
            ahead = _cycle(problem, _cycle(problem, ahead))
            gained = value(ahead) >= value(best) - 1e-15 * abs(value(best))
        reach = max(4 * length if gained else length / 4, 4.0)
        x = preconditioner.internal(ahead if gained else best)
        if len(path) > _PATIENCE:
            x = newton(louis, x[None], _FIRST, NEWTON._replace(maxiter=2)).x[0]
        path.append(params := preconditioner.params(x))
        found = likelihood.derivatives(x[None], _FIRST)
        score, information = chart.localise(x, found.gradient[0], found.hessian[0])
        factor = inverse_factor(information[None])[0]
        if (
            np.abs(factor @ (score @ factor)).max() < 2e-7
            or params[-1] - floor < 1e-8
            or bounds.outside(x)
        ):
            break
    hessian = louis.derivatives(preconditioner.internal(params)[None], _FIRST).hessian
    return path, preconditioner.to_user @ inverse_factor(-hessian)[0]


def applies(family: Family) -> bool:
    """Whether the family is a power series whose theta EM can move."""
    series = getattr(family, "distortion", None)
    return isinstance(series, Series) and not isinstance(series, BinomialBelowZero)


def em(problem: Problem, start: Array | None, maxiter: int) -> Path:
    """The path of EM, and the covariance by Louis's identity."""
    problem = problem if problem.used is None else problem.take(problem.used)
    family, theta = cast(Distorted, problem.family), problem.predictors[-1]
    require(theta.width and theta.plain, "EM", "one free theta for all rows")
    require(not problem.rows.truncated, "EM", "rows with no truncation")
    require(not family.kinked, "EM", "a smooth base")
    if start is None:
        # EM stays with the mode it starts by, so take the usual start nearest the best one.
        preconditioner = Preconditioner(problem)
        best = maximise(problem, preconditioner).params[0, -1]
        starts = preconditioner.params(initial_points(preconditioner)[0])
        start = starts[np.lexsort((np.abs(starts[:, -1] - best), starts[:, -1] * best < 0))[0]]
    signs = np.ones(len(start))
    if cast(Series, family.distortion).mirrored:
        require(start[-1], "EM", "a start with theta other than 0")
        if start[-1] < 0:
            signs[-1] = -1
            problem = replace(
                problem, family=Distorted(family.base, family.distortion, not family.flip)
            )
    path, root = _iterate(problem, signs * start, maxiter)
    return Path(signs * np.array(path), signs[:, None] * root)
