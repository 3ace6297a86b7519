"""The solver with a penalty, against scipy's optimisers on log-likelihoods written out here."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats

import smcensored as smc
from smcensored.likelihood.penalised import Penalty
from smcensored.optimize.pipeline import maximise
from smcensored.optimize.records import Status


@dataclass
class Ridge(Penalty):
    strengths: np.ndarray  # (replicate, coefficient)

    def value(self, params, replicates):
        return (self.strengths[replicates] * params**2).sum(1) / 2

    def derivatives(self, params, replicates):
        own = self.strengths[replicates]
        return own * params, own[:, None] * np.eye(params.shape[1])


@dataclass
class Lasso(Penalty):
    strengths: np.ndarray
    width: float = 0.0
    kinked = True

    def smoothed(self, width):
        return replace(self, width=width)

    def value(self, params, replicates):
        return np.hypot(params, self.width) @ self.strengths

    def derivatives(self, params, replicates):
        size = np.hypot(params, self.width) + 1e-100
        bend = self.strengths * self.width**2 / size**3
        return self.strengths * params / size, bend[:, None] * np.eye(params.shape[1])


def sample(n=80, shape=1.6):
    rng = np.random.default_rng(4)
    data = pd.DataFrame({"a": rng.lognormal(0, 0.5, n), "b": rng.normal(size=n)})
    life = np.exp(1 + 0.6 * data.a + 0.03 * data.b) * rng.weibull(shape, n)
    end = np.quantile(life, 0.8)
    return data.assign(time=np.minimum(life, end), event=life < end)


def loglike(data, distribution):
    design = np.column_stack([np.ones(len(data)), data.a, data.b])

    def at(params):
        frozen = distribution(np.exp(design @ params[:3]), *params[3:])
        return np.where(data.event, frozen.logpdf(data.time), frozen.logsf(data.time)).sum()

    return at


def weibull(scale, log_shape, threshold=0.0):
    return stats.weibull_min(np.exp(log_shape), threshold, scale)


def problem_of(model):
    return model._spec.problem


@pytest.mark.parametrize("n", [80, 3000])
def test_a_ridge_agrees_with_scipy(n):
    data, strengths = sample(n), n * np.array([0, 0.5, 0.5, 0])
    model = smc.Weibull.from_formula("Surv(time, event) ~ a + b", data)
    found = maximise(problem_of(model), penalty=Ridge(strengths[None]))
    llf = loglike(data, weibull)
    expected = optimize.minimize(lambda p: (strengths @ p**2 / 2 - llf(p)) / n, [1, 0, 0, 0])
    assert found.converged[0]
    assert found.params[0] == pytest.approx(expected.x, abs=1e-4)
    assert found.llf[0] == pytest.approx(llf(found.params[0]))
    information = np.diag(strengths) - model.hessian(found.params[0])
    assert found.cov_factor[0] @ found.cov_factor[0].T == pytest.approx(
        np.linalg.inv(information), rel=1e-3, abs=1e-8
    )


def test_a_lasso_lands_on_zero():
    data, strengths = sample(), np.array([0, 12.0, 30.0, 0])
    model = smc.Weibull.from_formula("Surv(time, event) ~ a + b", data)
    found = maximise(problem_of(model), penalty=Lasso(strengths))
    params, score = found.params[0], model.score(found.params[0])
    assert found.converged[0] and abs(params[2]) < 1e-10 < params[1]
    # The conditions of Karush, Kuhn and Tucker.
    assert score[[0, 1, 3]] == pytest.approx([0, 12, 0], abs=1e-5)
    assert abs(score[2]) < 30


def test_a_path_of_penalties_is_one_batch():
    problem = problem_of(smc.Weibull.from_formula("Surv(time, event) ~ a + b", sample()))
    strengths = np.outer([0, 10, 1000], [0, 1, 1, 0])
    batch = problem.with_rows(replace(problem.rows, weights=np.ones((3, len(problem.rows)))))
    together = maximise(batch, penalty=Ridge(strengths)).params
    alone = [maximise(problem, penalty=Ridge(own[None])).params[0] for own in strengths]
    assert together == pytest.approx(np.array(alone), abs=1e-6)
    assert together[0] == pytest.approx(maximise(problem).params[0], abs=1e-6)


def test_a_penalty_gives_a_maximum_where_the_likelihood_has_none():
    data = sample().assign(b=lambda d: 1.0 * (~d.event & (d.index % 2 == 0)))
    problem = problem_of(smc.Weibull.from_formula("Surv(time, event) ~ a + b", data))
    assert maximise(problem).status[0] == Status.BOUNDARY
    assert maximise(problem, penalty=Ridge(np.array([[0, 0, 1.0, 0]]))).converged[0]
    elsewhere = maximise(problem, penalty=Ridge(np.array([[0, 1.0, 0, 0]])))
    assert elsewhere.diverging()[0].tolist() == [False, False, True, False]


@pytest.mark.parametrize(
    ("model", "keywords", "distribution"),
    [
        (smc.LogLaplace, {}, lambda scale, c: stats.loglaplace(np.exp(c), 0, scale)),
        (smc.Weibull, {"threshold": "~ 1"}, weibull),
        (smc.TwoParameterExponential, {}, lambda scale, start: stats.expon(start, scale)),
    ],
)
def test_a_ridge_goes_through_corners_and_thresholds(model, keywords, distribution):
    data = sample(shape=3)
    problem = problem_of(model.from_formula("Surv(time, event) ~ a + b", data, **keywords))
    strengths = np.array([0, 50.0, 50.0, 0, 0])[: problem.size]
    found, llf = maximise(problem, penalty=Ridge(strengths[None])), loglike(data, distribution)
    start = maximise(problem).params[0] - 1e-6
    bounds = [(None, None)] * problem.size
    if "threshold" in problem.family.names:
        bounds[-1] = None, data.time.min() - 1e-9
    expected = optimize.minimize(lambda p: strengths @ p**2 / 2 - llf(p), start, bounds=bounds)
    reached = found.llf[0] - strengths @ found.params[0] ** 2 / 2
    assert found.converged[0]
    assert -1e-6 < reached + expected.fun < 1e-3


def test_a_penalty_is_not_lost_in_a_closed_form():
    data = sample()
    problem = problem_of(smc.TwoParameterExponential.from_formula("time ~ 1", data))
    found = maximise(problem, penalty=Ridge(np.array([[20.0, 0]])))
    total = (data.time - data.time.min()).sum()
    log_scale = optimize.brentq(lambda b: total * np.exp(-b) - len(data) - 20 * b, -5, 5)
    assert found.params[0] == pytest.approx([log_scale, data.time.min()], abs=1e-7)
