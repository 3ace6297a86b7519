"""Starts, restarts and the trace."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

import smcensored as smc
from smcensored.data.rows import Rows
from smcensored.distributions.family import Family
from smcensored.likelihood.preconditioner import Preconditioner
from smcensored.likelihood.problem import Predictor, Problem
from smcensored.numerics.jet import Jet
from smcensored.optimize.existence import check_before
from smcensored.optimize.pipeline import maximise
from tests.families import family_of
from tests.tools import FORMULA

WEIBULL = family_of(smc.Weibull)


class Reversed(Family):
    """The Weibull with its shape first."""

    parameters = WEIBULL.parameters[::-1]
    main, location, spread, spread_sign = 1, 1, 0, WEIBULL.spread_sign

    def _reversed(self, name, t, eta, deriv):
        jet = getattr(WEIBULL, name)(t, eta[::-1], deriv)
        g = {1 - k: g for k, g in jet.g.items()}
        return Jet(jet.v, g, {(1 - j, 1 - i): h for (i, j), h in jet.h.items()})

    def logpdf(self, t, eta, deriv=False):
        return self._reversed("logpdf", t, eta, deriv)

    def logsf(self, t, eta, deriv=False):
        return self._reversed("logsf", t, eta, deriv)

    def logcdf(self, t, eta, deriv=False):
        return self._reversed("logcdf", t, eta, deriv)


class SelfStarting(Reversed):
    """With no location and no guesses, it has no start but that from an exponential fit."""

    location = spread = None

    def start_params(self, problem, fit):
        simpler = replace(
            problem, family=family_of(smc.Exponential), predictors=problem.predictors[1:]
        )
        return np.pad(fit(simpler), ((0, 0), (1, 0)))[:, None]


@pytest.mark.parametrize("family", [Reversed(), SelfStarting()])
def test_the_main_parameter_need_not_come_first(frame, family):
    time = frame.time.to_numpy() * 1e6
    rows = Rows(time, np.where(frame.event, time, np.inf))
    design = np.column_stack([np.ones(120), frame.x])
    found = maximise(Problem(family, rows, [Predictor(design[:, :1]), Predictor(design)]))
    expected = smc.Weibull(smc.Surv(time, frame.event.to_numpy()), design).fit()
    assert found.converged.all()
    assert_allclose(found.params[0], np.roll(expected.params, 1), rtol=1e-7)


def test_no_events_are_found_through_the_main_parameter():
    rows, ones = Rows(np.arange(1.0, 5), np.full(4, np.inf)), np.ones((4, 1))
    problem = Problem(Reversed(), rows, [Predictor(ones[:, :0]), Predictor(ones)])
    with pytest.raises(smc.NoMLEError, match="no events"):
        check_before(problem, Preconditioner(problem))


def test_a_start_that_leads_nowhere_is_replaced_unless_it_is_to_be_kept():
    y = np.arange(1.0, 9)
    problem = Problem(WEIBULL, Rows(y, y), [Predictor(np.ones((8, 1)))] * 2)
    start = np.array([-500.0, 5])
    assert_allclose(maximise(problem, start=start, maxiter=50).params, maximise(problem).params)
    assert not maximise(problem, start=start, keep_start=True).converged.any()


@pytest.mark.parametrize(
    "cls", [smc.Weibull, smc.Gamma, smc.LogLaplace, smc.TwoParameterExponential]
)
def test_the_trace_rises_to_the_estimate(frame, cls, capsys):
    model = cls.from_formula(FORMULA, frame)
    results, untraced = model.fit(trace=True, disp=True), model.fit()
    trace = results.trace
    assert untraced.trace.empty
    assert results.params.equals(untraced.params)
    assert len(trace) > 2
    assert trace.llf.iloc[0] < results.llf
    assert (trace.llf.to_numpy()[1:] >= trace.llf.to_numpy()[:-1] - 1e-6).all()
    assert_allclose(trace.iloc[-1], [results.llf, *results.params])
    assert capsys.readouterr().out == ""
