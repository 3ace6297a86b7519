"""Tests of fit, and the comparison of families."""

import warnings

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, stats

import smcensored as smc
from smcensored.schemes import Grouped, Middle, TypeII
from tests.distributions.test_power_series import TABLE
from tests.tools import FORMULA, assert_rate, weibull
from tests.works import GUINEA, TOYS, random_censoring


@pytest.mark.parametrize("row", TABLE, ids=lambda row: f"{row[0].__name__}-{row[1].name}")
def test_chen_and_balakrishnan(row):
    cls, y, _, w, a, _ = row
    table = cls(y, **({"m": len(y)} if "Binomial" in cls.__name__ else {})).fit().gof(0)
    assert_allclose(table.statistic[["W*", "A*"]], [w, a], rtol=0, atol=5.5e-5)


def test_complete_samples_get_the_classical_statistics_and_pvalues():
    y = np.log(GUINEA.to_numpy(float))
    results = smc.Normal(y).fit()
    table, law = results.gof(4000, rng=0), results.get_distribution()
    u = law.cdf(np.sort(y))
    ad = -72 - np.mean((2 * np.arange(72) + 1) * np.log(u * (1 - u[::-1])))
    assert_allclose(
        table.statistic[:3],
        [stats.kstest(y, law.cdf).statistic, stats.cramervonmises(y, law.cdf).statistic, ad],
    )
    theirs = stats.goodness_of_fit(stats.norm, y, statistic="ad", n_mc_samples=4000, random_state=0)
    assert table.pvalue["AD"] == pytest.approx(theirs.pvalue, abs=0.02)


def test_censored_statistics_by_quadrature():
    results = smc.Weibull.from_formula(
        "Interval(lower, upper) ~ treatment", smc.datasets.load("breast_cosmesis")
    ).fit()
    low, high = results.get_distribution().cdf(results.endog.T)
    u = np.linspace(1e-9, 1 - 1e-9, 100_001)
    gap = np.clip((u[:, None] - low) / (high - low + 1e-15), 0, 1).mean(1) - u
    expected = [
        np.abs(gap).max(),
        *(95 * integrate.trapezoid(gap**2 / w, u) for w in (1, u * (1 - u))),
    ]
    assert_allclose(results.gof(0).statistic, expected, rtol=1e-3)
    with pytest.raises(ValueError, match="scheme="):
        results.gof()


@pytest.mark.parametrize(("fixed", "distance"), [(None, 0.1828), ({"threshold": 0}, 0.2957)])
def test_melanoma(fixed, distance):
    table = random_censoring("melanoma", fixed=fixed).fit().gof(199, rng=0)
    assert table.statistic["KS"] == pytest.approx(distance, abs=5e-5)
    assert table.pvalue["KS"] < (0.01 if fixed else 0.238)


@pytest.mark.parametrize(
    ("cls", "ends"), [(smc.Laplace, [2.2572, 59.0]), (smc.Logistic, [1.7160, 58.8253])]
)
def test_locomotive_counts(cls, ends):
    data = smc.datasets.load("locomotive")
    results = cls.from_formula(
        "Interval(np.log(lower), np.log(upper)) ~ 1", data, freq_weights="count"
    ).fit()
    counts, test = results.expected_counts(), results.gof(rng=0).loc["chi2"]
    assert_allclose(counts.expected.iloc[[0, -1]], ends, atol=5e-5)
    assert_allclose(counts.observed, data["count"])
    classical = stats.chisquare(counts.observed, counts.expected, 2)
    assert test.statistic == pytest.approx(classical.statistic)
    assert test.pvalue == pytest.approx(classical.pvalue, abs=0.06)


def rejections(design, law, count):
    """Whether each test of a Weibull regression rejects at 5%, in samples from ``law``."""
    rng, out = np.random.default_rng(0), []
    x = np.column_stack([np.ones(80), rng.normal(size=80)])
    for _ in range(count):
        y, keywords = np.exp(0.3 * x[:, 1]) * law.rvs(80, random_state=rng), {}
        if design == "random":
            end = rng.exponential(4, 80)
            response = smc.Surv(np.minimum(y, end), y <= end)
        elif design == "tobit, late entry":
            entry = np.where(np.arange(80) % 2, 0.3, 0)
            while (early := y < entry).any():
                y[early] = np.exp(0.3 * x[early, 1]) * law.rvs(early.sum(), random_state=rng)
            response, keywords = smc.Tobit(y, 0.35, 3), {"entry": entry}
        elif design == "inspected once":
            visit = rng.uniform(0.1, 2, 80)
            response = smc.Interval(
                np.where(y <= visit, 0, visit), np.where(y <= visit, visit, np.inf)
            )
        elif design == "complete":
            response = y
        else:
            response, keywords = (
                smc.Interval(*design.censor(y, rng).to_numpy().T),
                {"scheme": design},
            )
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", smc.BoundaryWarning)
            out.append(smc.Weibull(response, x, **keywords).fit().gof(39, rng).pvalue <= 0.05)
    return np.array(out)


DESIGNS = [
    "complete",
    "random",
    "tobit, late entry",
    TypeII(60),
    Grouped([0.3, 0.6, 1, 1.5, 2.5], [0, 5, 5, 0]),
    Middle(stats.expon(), stats.expon()),
]


@pytest.mark.parametrize("design", DESIGNS, ids=str)
def test_size_and_power(design):
    assert_rate(rejections(design, stats.weibull_min(1.5), 200), 0.05)
    assert rejections(design, stats.invweibull(2), 20).mean(0).max() > 0.6


def test_size_with_one_inspection_each():
    assert_rate(rejections("inspected once", stats.weibull_min(1.5), 200), 0.05)


def test_gaps_between_rounded_values_make_no_cells():
    days = np.floor(stats.weibull_min.ppf((np.arange(25) + 0.5) / 25, 2, scale=100))
    table = smc.Weibull(smc.Interval(days, days + 1)).fit().gof(99, rng=0)
    assert "chi2" not in table.index
    assert table.pvalue.min() > 0.5


def test_compare_families():
    families = [
        smc.Weibull,
        smc.InverseWeibullGeometric,
        smc.ExponentiatedExponentialBinomial,
        smc.Normal,
    ]
    table = smc.compare("days ~ 1", GUINEA.to_frame(), families=families, m=72)
    assert table.index[0] == "InverseWeibullGeometric"
    assert table.aic.is_monotonic_increasing
    assert_allclose(
        table.loc["Weibull", ["llf", "W*", "A*"]].astype(float),
        [-397.1477, 0.4348, 2.3938],
        atol=1e-4,
    )
    assert_allclose(table.weight, np.exp(-table.delta_aic / 2) / np.exp(-table.delta_aic / 2).sum())


def test_a_boundary_is_never_the_winner_and_a_failure_keeps_its_row():
    with pytest.warns(smc.BoundaryWarning, match="InverseWeibullLogarithmic would lead"):
        table = smc.compare(
            "price ~ 1", TOYS.to_frame(), [smc.InverseWeibullLogarithmic, smc.Weibull]
        )
    assert table.status.tolist() == ["converged", "boundary"]
    assert table.weight.iloc[0] == 1
    table = smc.compare("I(price - 1) ~ 1", TOYS.to_frame(), [smc.Weibull, smc.Normal])
    assert table.status["Weibull"] == "failed"
    assert "negative" in table.note["Weibull"]


def test_compare_results(frame):
    full = weibull(frame)
    table = smc.compare([weibull(frame, "Surv(time, event) ~ 1"), full])
    assert table.index.tolist() == ["Weibull (2)", "Weibull (1)"]
    assert "W*" not in table
    for other in (
        weibull(frame[1:]),
        smc.Normal.from_formula(FORMULA.replace("time", "np.log(time)"), frame).fit(),
    ):
        with pytest.raises(ValueError, match="different data"):
            smc.compare([full, other])
    with pytest.raises(ValueError, match="censoring times"):
        smc.compare("Surv(time, event) ~ 1", frame, [smc.Weibull, smc.RandomCensoringExponential])


def test_compare_fixes_a_parameter_in_the_families_that_have_it():
    data = {"y": np.arange(1.0, 20)}
    table = smc.compare("y ~ 1", data, [smc.Weibull, smc.LogNormal], fixed={"shape": 2})
    assert table.k.to_dict() == {"Weibull": 1, "LogNormal": 2}
    with pytest.raises(ValueError, match="no parameter 'shap'"):
        smc.compare("y ~ 1", data, fixed={"shap": 2})
