"""Posteriors against the works' values, closed forms, quadrature and calibration."""

import pickle
import warnings

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats
from statsmodels.tools.sm_exceptions import ConvergenceWarning

import smcensored as smc
from smcensored.bayes import chains, mcmc
from smcensored.priors import Flat, Gamma, InverseGamma
from tests.distributions.test_conformance import reference
from tests.families import REGULAR
from tests.tools import FORMULA
from tests.works import GUINEA, precipitation, random_censoring


def assert_mean(posterior, name, expected):
    row = posterior.summary_frame().loc[name]
    assert abs(row["mean"] - expected) < 4 * row.sd / np.sqrt(row.ess)


@pytest.mark.parametrize(
    ("limit", "a", "lindley", "mean", "hpd"),
    [
        (1.9, 0, 0.772356, 0.772419, (0.50164, 1.05473)),
        (1.5, 0, 0.691588, 0.691764, (0.40621, 0.99164)),
        (1.9, 1, 0.778145, 0.778386, None),
        (1.5, 1, 0.701515, 0.701885, None),
    ],
)
def test_half_logistic(limit, a, lindley, mean, hpd):
    model, priors = precipitation(limit), {"rate": Gamma(a, a)}
    assert model.fit_bayes(priors, method="lindley").estimate("rate") == pytest.approx(
        lindley, abs=2e-6
    )
    posterior = model.fit_bayes(priors, 200_000, rng=0)
    assert posterior.sampler == "exact"
    assert_mean(posterior, "rate", mean)
    if hpd:
        assert_allclose(posterior.hpd("rate"), hpd, atol=0.008)


@pytest.mark.parametrize(
    ("name", "means"),
    [("melanoma", (3.4917, 39.472, 18.697)), ("pads", (21.8454, 39.239, 147.148))],
)
@pytest.mark.parametrize("method", ["auto", "mcmc"])
def test_random_censoring(name, means, method):
    posterior = random_censoring(name).fit_bayes(draws=40_000, method=method, rng=0, progress=False)
    assert posterior.sampler == {"auto": "exact"}.get(method, method)
    for quantity, mean in zip(["threshold", "scale", "censoring_scale"], means):
        assert_mean(posterior, quantity, mean)


def test_unequal_priors_and_a_bounded_threshold():
    priors = {
        "scale": InverseGamma(2, 900),
        "censoring_scale": InverseGamma(1, 3),
        "threshold": Flat(3, 3.8),
    }
    posterior = random_censoring("melanoma").fit_bayes(priors, 100_000, rng=0)
    mu = np.linspace(3, 3.8, 4001)
    weights = special.softmax(-12 * np.log(1360 - 30 * mu) - 21 * np.log(463 - 30 * mu))
    assert posterior.sampler == "exact"
    assert (
        stats.kstest(
            posterior.sample("threshold"), lambda t: np.interp(t, mu, np.cumsum(weights))
        ).pvalue
        > 0.01
    )
    assert_mean(posterior, "scale", weights @ (1360 - 30 * mu) / 11)
    assert posterior.estimate("threshold", "entropy") == pytest.approx(
        1 / (weights @ (1 / mu)), rel=1e-3
    )
    with pytest.raises(ValueError, match="undefined for threshold"):
        random_censoring("pads").fit_bayes(rng=0).estimate("threshold", "entropy")


@pytest.mark.parametrize(
    "priors",
    [
        {"rate": Gamma(2, 3)},
        {"scale": InverseGamma(2, 3)},
        {"rate": stats.gamma(2, scale=1 / 3)},
        {"Intercept": None},
    ],
)
def test_conjugate_exponential(priors):
    model = smc.Exponential(smc.Surv([1, 2, 4.0], [1, 0, 1]))
    flat = "Intercept" in priors
    posterior = model.fit_bayes({"Intercept": Flat()} if flat else priors, 20_000, rng=0)
    law = stats.gamma(2, scale=1 / 7) if flat else stats.gamma(4, scale=1 / 10)
    assert stats.kstest(posterior.sample("rate")[::4], law.cdf).pvalue > 0.005


def test_losses_in_closed_form():
    model, priors = smc.Exponential([1.0] * 28), {"rate": Gamma(2, 2)}
    a = b = 30
    log_mean = special.digamma(a) - np.log(b)
    third = special.poch(a - 3, 3) ** (1 / 3) / b
    expected = [
        ({}, 1, a / b**2),
        ({"loss": "entropy"}, (a - 1) / b, log_mean - np.log((a - 1) / b)),
        ({"loss": "precautionary"}, np.sqrt(a * (a + 1)) / b, 2 * (np.sqrt(a * (a + 1)) / b - 1)),
        ({"loss": "general-entropy", "delta": 3}, third, 3 * (log_mean - np.log(third))),
        ({"loss": "linex", "c": 2}, a / 2 * np.log1p(2 / b), 2 - a * np.log1p(2 / b)),
    ]
    sampled, lindley = (
        model.fit_bayes(priors, 400_000, rng=0),
        model.fit_bayes(priors, method="lindley"),
    )
    for options, estimate, risk in expected:
        assert sampled.estimate("rate", **options) == pytest.approx(estimate, rel=1.5e-3)
        assert sampled.risk("rate", **options) == pytest.approx(risk, rel=0.015)
        assert lindley.estimate("rate", **options) == pytest.approx(estimate, rel=0.012)
    assert_allclose(sampled.interval("rate"), stats.gamma.interval(0.95, a, scale=1 / b), rtol=4e-3)
    reliability = sampled.predict(which="sf", at=[1, 2])
    assert_allclose(reliability.estimate, (b / (b + np.array([1, 2]))) ** a, rtol=2e-3)
    assert sampled.estimate(lambda p: np.exp(-p["rate"])) == pytest.approx(
        reliability.estimate.iloc[0]
    )
    with pytest.raises(ValueError, match="no draws"):
        lindley.hpd("rate")


def by_quadrature(model, log_prior, width=9):
    results = model.fit()
    a, b = (
        np.linspace(m - width * s, m + width * s, 61) for m, s in zip(results.params, results.bse)
    )
    grid = np.array(np.meshgrid(a, b)).reshape(2, -1)
    return grid, special.softmax([model.loglike(point) for point in grid.T] + log_prior(*grid))


@pytest.mark.parametrize(
    ("cls", "priors", "log_prior"),
    [
        (smc.Weibull, None, lambda a, b: 0 * a),
        (
            smc.Weibull,
            {"scale": Gamma(4, 0.5), "shape": stats.lognorm(0.5)},
            lambda a, b: 4 * a - np.exp(a) / 2 - 2 * b * b,
        ),
        (smc.LogLaplace, {"shape": Flat()}, lambda a, b: b),
        # alpha = exp(a e^b), and its slope in a is alpha e^b.
        (
            smc.InverseWeibull,
            {"alpha": Gamma(3, 1)},
            lambda a, b: 3 * a * np.exp(b) - np.exp(np.minimum(a * np.exp(b), 50)) + b,
        ),
    ],
)
def test_two_parameters_against_quadrature(frame, cls, priors, log_prior):
    model = cls.from_formula("Surv(time, event) ~ 1", frame[:30])
    grid, weights = by_quadrature(model, log_prior)
    posterior = model.fit_bayes(priors, 20_000, rng=0)
    assert_mean(posterior, "scale", weights @ np.exp(grid[0]))
    assert_mean(posterior, "shape", weights @ np.exp(grid[1]))


def test_lindley_with_two_parameters_beats_the_mle_by_far(frame):
    model, priors = smc.Weibull.from_formula("Surv(time, event) ~ 1", frame), {"shape": Gamma(3, 1)}
    grid, weights = by_quadrature(model, lambda a, b: 3 * b - np.exp(b), 7)
    truth, mle = weights @ np.exp(grid).T, np.exp(model.fit().params.to_numpy())
    lindley = model.fit_bayes(priors, method="lindley").summary_frame()["mean"].to_numpy()
    assert (np.abs(lindley - truth) < 0.05 * np.abs(mle - truth)).all()


def test_simulation_based_calibration_of_a_censored_regression():
    rng, ranks = np.random.default_rng(0), []
    design = np.column_stack([np.ones(25), rng.normal(size=25)])
    priors = {
        "const": stats.norm(0, 0.5),
        "x1": stats.norm(0, 0.5),
        "shape_Intercept": stats.norm(0.3, 0.3),
    }
    for _ in range(150):
        truth = np.array([prior.rvs(random_state=rng) for prior in priors.values()])
        y, end = (
            np.exp(design @ truth[:2]) * rng.weibull(np.exp(truth[2]), 25),
            rng.exponential(2, 25),
        )
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", ConvergenceWarning)  # too few draws to vouch for
            posterior = smc.Weibull(smc.Surv(np.minimum(y, end), y <= end), design).fit_bayes(
                priors, 200, rng=rng
            )
        ranks.append((posterior.draws[list(priors)] < truth).mean())
    assert stats.kstest(np.array(ranks), "uniform").pvalue.min() > 0.01


@pytest.mark.parametrize("cls", REGULAR, ids=lambda cls: cls.__name__)
def test_every_family_has_a_posterior(cls):
    results = reference(cls)[1]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)
        row = results.model.fit_bayes(draws=400, rng=0, progress=False).summary_frame().loc["x"]
    assert abs(row["mean"] - results.params["x"]) < 0.6 * results.bse["x"]
    assert row.sd == pytest.approx(results.bse["x"], rel=0.35)


def test_defaults_do_not_depend_on_units(frame):
    first, second = (
        smc.Gamma.from_formula(FORMULA, d, shape="~ x").fit_bayes(rng=0).summary_frame()
        for d in (frame, frame.assign(time=frame.time * 1e6, x=frame.x + 50))
    )
    assert_allclose(
        first.loc[["x", "shape_x"], "mean"], second.loc[["x", "shape_x"], "mean"], atol=1e-3
    )


def test_the_modes_of_a_power_series_get_their_shares():
    model = smc.InverseWeibullPoisson(GUINEA)
    theta = model.fit_bayes(draws=20_000, rng=0, progress=False).draws["theta_Intercept"]
    grid, marginal = np.arange(-9.875, 6, 0.25), []
    for e in grid:  # Laplace's approximation over the other two
        held = smc.InverseWeibullPoisson(GUINEA, fixed={"theta": np.sinh(e)}).fit()
        marginal.append(held.llf + np.linalg.slogdet(held.cov_params())[1] / 2 - e * e / 18)
    weights = special.softmax(marginal)
    for cut in (-5, -3, 0):
        assert (theta < cut).mean() == pytest.approx(weights[grid < cut].sum(), abs=0.02)


def test_chains_that_miss_a_mode_do_not_pass(monkeypatch):
    run = mcmc._run

    def elsewhere(*arguments):
        return run(*arguments) + np.array([0, 0, 30])

    monkeypatch.setattr(mcmc, "_run", elsewhere)
    with pytest.warns(ConvergenceWarning, match="missed a mode"):
        assert not smc.InverseWeibullPoisson(GUINEA).fit_bayes(rng=0, progress=False).converged


@pytest.mark.parametrize(
    "model",
    [
        smc.Exponential(smc.Surv([1, 2], [0, 0])),
        smc.Weibull(smc.Surv([1, 2, 3], [1, 0, 0])),
        smc.Normal([2, 2, 2]),
        smc.RandomCensoringExponential([1, 2, 3]),
        smc.Weibull.from_formula("Surv(hours, failed) ~ C(temp)", smc.datasets.load("motorettes")),
    ],
)
def test_improper_posteriors_are_refused(model):
    with pytest.raises(ValueError, match="improper"):
        model.fit_bayes(rng=0)


def test_a_proper_prior_rescues_data_with_no_events():
    model = smc.Exponential(smc.Surv([1, 2], [0, 0]))
    assert_mean(model.fit_bayes({"rate": Gamma(2, 1)}, rng=0), "rate", 0.5)
    bounded = model.fit_bayes({"rate": Flat(0.1, 1)}, rng=0).sample("rate")
    assert stats.kstest(bounded, stats.truncexpon(2.7, 0.1, 1 / 3).cdf).pvalue > 0.01


def test_doubts_are_flagged(frame):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        smc.InverseWeibullGeometric(GUINEA).fit_bayes(
            {"theta_Intercept": Flat()}, 200, rng=0, progress=False
        )
    messages = " ".join(str(w.message) for w in caught)
    assert "may be improper" in messages
    assert "have not converged" in messages
    with pytest.warns(ConvergenceWarning, match="may be infinite"):
        smc.Exponential([1.0]).fit_bayes(rng=0).estimate("scale")


@pytest.mark.parametrize(
    ("priors", "message"),
    [
        ({"scale": Gamma(1, 1)}, "differs between rows"),
        ({"age": Flat()}, "no 'age'"),
        ({"shape": Flat(), "shape_Intercept": Flat()}, "already"),
    ],
)
def test_wrong_priors(frame, priors, message):
    with pytest.raises(ValueError, match=message):
        smc.Weibull.from_formula(FORMULA, frame).fit_bayes(priors)


def test_summary_and_pickle(frame):
    posterior = smc.Weibull.from_formula(FORMULA, frame).fit_bayes({"shape": Gamma(2, 1)}, rng=0)
    loaded, text = pickle.loads(pickle.dumps(posterior)), str(posterior.summary())
    assert all(word in text for word in ["r_hat", "ess", "flat (default)", "Gamma(shape=2"])
    assert str(loaded.summary()) == text
    assert loaded.predict(frame[:2], "median").equals(posterior.predict(frame[:2], "median"))


def test_effective_size_of_an_autoregression():
    noise = np.random.default_rng(0).normal(size=(4, 20000))
    for i in range(1, 20000):
        noise[:, i] += 0.8 * noise[:, i - 1]
    assert chains.effective_size(noise) == pytest.approx(80000 / 9, rel=0.1)
    assert chains.r_hat(noise) < 1.005 < 1.05 < chains.r_hat(noise + 2 * np.eye(4)[:, :1])


@pytest.mark.filterwarnings("ignore::FutureWarning")
def test_arviz_reads_the_draws_and_agrees(frame):
    arviz = pytest.importorskip("arviz")
    posterior = smc.Weibull.from_formula(FORMULA, frame).fit_bayes(rng=0)
    data, row = posterior.to_arviz(), posterior.summary_frame().loc["x"]
    assert float(arviz.rhat(data)["x"]) == pytest.approx(row.r_hat)
    assert float(arviz.ess(data)["x"]) == pytest.approx(row.ess, rel=0.03)


def test_a_flat_prior_on_a_scale_needs_a_bound():
    model = smc.Weibull(GUINEA)
    with pytest.raises(ValueError, match="improper"):
        model.fit_bayes({"scale": Flat(0)})
    assert model.fit_bayes({"scale": Flat(0, 1000)}, rng=0).converged


def test_priors_beside_a_threshold():
    y, make = [12, 13, 15, 19, 26], smc.TwoParameterExponential
    mean = np.linspace(10.01, 60, 5000)
    for prior in (stats.norm(20, 5), stats.uniform(15, 10)):
        weights = special.softmax(prior.logpdf(mean) - 5 * np.log(mean - 10) - 35 / (mean - 10))
        assert_mean(
            make(y, fixed={"threshold": 10}).fit_bayes({"mtsf": prior}, rng=0),
            "mtsf",
            weights @ mean,
        )
    assert make(y).fit_bayes({"Intercept": Flat(0, 1)}, rng=0).sample("Intercept").max() < 1
    with pytest.raises(smc.DataError, match="fixed threshold"):
        make(y, fixed={"threshold": 14}).fit_bayes()


def test_modes_of_equal_height_are_both_found():
    assert_mean(smc.Cauchy([0, 1, 100, 101], fixed={"scale": 1}).fit_bayes(rng=0), "loc", 50.5)


@pytest.mark.parametrize(
    ("prior", "fault"),
    [(Gamma(30, 30), "moves"), (Gamma(30, 5.6), "not weak"), (Flat(4.5), "bound")],
)
def test_lindley_says_when_the_prior_is_too_strong_for_it(prior, fault):
    with pytest.warns(ConvergenceWarning, match=fault):
        posterior = smc.Exponential(np.arange(1, 11)).fit_bayes({"scale": prior}, method="lindley")
    assert not posterior.converged
    if fault == "moves":
        with pytest.raises(ValueError, match="breaks down"):
            posterior.estimate("scale")


def test_late_entry_of_every_row_leaves_a_flat_prior_in_doubt():
    y = 10 * np.random.default_rng(0).weibull(3, 400)
    model = smc.Weibull(y[y > 4], entry=4)
    with pytest.warns(ConvergenceWarning, match="every row is truncated"):
        model.fit_bayes(rng=0)
    assert model.fit_bayes({"scale": stats.lognorm(1, scale=10)}, rng=0).converged


def test_no_events_give_a_bound_under_a_proper_prior():
    model = smc.Exponential(smc.Surv([5, 5, 10], [0, 0, 0]))
    posterior = model.fit_bayes({"rate": Gamma(1, 1)}, 100_000, rng=0)
    assert posterior.interval("rate", 0.1)[1] == pytest.approx(np.log(20) / 21, rel=0.02)


def test_a_default_prior_that_moves_the_posterior_is_said_to():
    model = smc.Gompertz(smc.Gompertz.distribution(scale=10, shape=1e-4).rvs(100, rng=1))
    with pytest.warns(ConvergenceWarning, match=r"default prior of shape moves .* about 0\.[789] "):
        posterior = model.fit_bayes(rng=0, progress=False)
    pulled = posterior.summary_frame().loc["scale"]
    wide = model.fit_bayes({"shape_Intercept": stats.norm(0, 100)}, rng=0, progress=False)
    moved = (pulled["mean"] - wide.summary_frame()["mean"]["scale"]) / pulled.sd
    assert 0.7 < moved < 1 and posterior.converged
