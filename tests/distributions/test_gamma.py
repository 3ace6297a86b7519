"""The derivatives of the gamma families, on both sides of each change of method."""

import mpmath as mp
import numpy as np
import pytest
from numpy.testing import assert_allclose

import smcensored as smc
from smcensored.distributions.families.gamma import GeneralizedGamma
from tests.studies.stress_problems import KINDS


def exact(name, w, q):
    """A function of the standard form, and its derivatives in location and Q."""

    def f(w, q):
        k, upper = 1 / q**2, (name == "logsf") == (q > 0)
        x = k * mp.exp(q * w)
        if name == "logpdf":
            return mp.log(abs(q)) + k * mp.log(x) - x - mp.loggamma(k)
        return mp.log(mp.gammainc(k, *((x, mp.inf) if upper else (0, x)), regularized=True))

    with mp.workdps(50):
        w, q, h = mp.mpf(w), mp.mpf(q), mp.mpf("1e-15")
        centre, both = f(w, q), f(w - h, q + h)
        a, b, c, d = f(w - h, q), f(w + h, q), f(w, q + h), f(w, q - h)
        second = [x / h**2 for x in (a + b - 2 * centre, both - a - c + centre, c + d - 2 * centre)]
        return [float(x) for x in (centre, (a - b) / (2 * h), (c - d) / (2 * h), *second)]


@pytest.mark.parametrize("name", ["logpdf", "logsf", "logcdf"])
def test_derivatives_against_mpmath(name):
    q = np.array([[0.142], [0.29], [0.41], [-1.1], [9.9]])
    k = q**-2
    switch = np.maximum(3, 0.9 * k)
    w = np.log(np.hstack([1e-9 * k, 1.001 * k, switch * [0.999, 1.001, 4]]) / k) / q
    with np.errstate(all="ignore"):
        out = getattr(GeneralizedGamma(), name)(w, [0.0, 0.0, q], True)
    found = np.stack([out.v, out.g[0], out.g[2], out.h[0, 0], out.h[0, 2], out.h[2, 2]], -1)
    expected = np.array([[exact(name, x, own) for x in row] for row, (own,) in zip(w, q)])
    assert_allclose(found[..., :3], expected[..., :3], rtol=1e-11, atol=1e-11)
    assert_allclose(found[..., 3:], expected[..., 3:], rtol=2e-10, atol=2e-10)


@pytest.mark.parametrize("name", ["logpdf", "logsf", "logcdf"])
def test_rows_of_every_shape_can_share_a_call(name):
    q = np.array([0.0, 1e-9, -0.05, 0.5, 30.0])
    with np.errstate(all="ignore"):
        function = getattr(GeneralizedGamma(), name)
        together = function(-0.7, [0.1, 0.2, q], True)
        alone = [function(-0.7, [0.1, 0.2, own], True) for own in q]
    assert np.isfinite(together.h[2, 2]).all()
    assert_allclose(together.h[2, 2], [own.h[2, 2] for own in alone], rtol=1e-8)
    assert_allclose(together.g[2], [own.g[2] for own in alone], rtol=1e-10)


def test_a_loose_maximum_is_tried_against_random_starts():
    case = KINDS["plain"].make(36, [smc.GeneralizedGamma])
    with pytest.warns(smc.BoundaryWarning):
        results = case.cls.from_formula(case.formula, case.frame, **case.keywords).fit()
    assert results.llf > 57.8  # the starts from least squares end at a maximum of 57.06
