import mpmath as mp
import numpy as np
import pytest
from numpy.testing import assert_allclose

import smcensored as smc


def log_density(t, log_scale, log_shape, log_a, log_b):
    """Of log(y) under the Kumaraswamy generalized half-normal."""
    shape, a, b = map(mp.exp, (log_shape, log_a, log_b))
    z = mp.exp(shape * (t - log_scale))
    log_cdf = mp.log1p(-mp.erfc(z / mp.sqrt(2)))
    log_pdf = mp.log(mp.sqrt(2 / mp.pi) * shape * z) - z * z / 2
    return log_a + log_b + log_pdf + (a - 1) * log_cdf + (b - 1) * mp.log(-mp.expm1(a * log_cdf))


@pytest.mark.parametrize("log_scale", [-1.0, -4.0, -11.0, -50.0])
@pytest.mark.parametrize("log_b", [-20.0, -46.8])
def test_a_tiny_power_of_a_far_tail_keeps_its_digits(log_scale, log_b):
    y, params = np.array([0.5, 1.0, 2.0]), [log_scale, 0.7, 0.3, log_b]
    model = smc.KumaraswamyGeneralizedHalfNormal(y)

    def loglike(*params):
        return sum(log_density(mp.log(v), *params) - mp.log(v) for v in y)

    with mp.workdps(150):
        value = float(loglike(*map(mp.mpf, params)))
        score = [float(mp.diff(loglike, params, tuple(k))) for k in np.eye(4, dtype=int).tolist()]
    assert_allclose(model.loglike(params), value, rtol=1e-8)
    assert_allclose(model.score(params), score, rtol=1e-6, atol=1e-6)
