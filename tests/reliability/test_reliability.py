"""Bounds and plans against closed forms, published values and simulation."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import smcensored as smc
from smcensored import reliability as rel
from smcensored.schemes import Complete, TypeI, TypeII
from tests.tools import outside, weibull

MOTORS = smc.datasets.load("motorettes")
FORMULA = "Surv(hours, failed) ~ arrhenius(temp)"
LEVELS, USE = pd.DataFrame({"temp": [170, 190, 220]}), {"temp": 130}
LIFE = smc.Weibull.distribution(scale=1000, shape=2)
Z = stats.norm.ppf(0.975)


@pytest.fixture(scope="module")
def pilot():
    return weibull(MOTORS, FORMULA)


def test_published_values():
    cage = outside("bearing_cage")
    table = rel.weibayes("Surv(hours, event == 'Failed')", 2, data=cage, freq_weights="count")
    assert_allclose(table[["estimate", "lower"]], [[12320.34, 8769.57]], atol=0.005)
    formula = "Surv(hours, event == 'Failed') ~ arrhenius(celsius)"
    results = smc.LogNormal.from_formula(formula, outside("device_a"), freq_weights="count").fit()
    found = [results.llf, results.params.iloc[1], np.exp(results.params.iloc[2])]
    found += [results.predict({"celsius": 10}, "cdf", 30_000).item()]
    assert_allclose(found, [-321.702778, 0.627853, 0.977823, 0.022777], atol=1e-6)
    assert_allclose(results.bse.iloc[1], 0.08284, atol=5e-6)


def test_weibayes_needs_no_failure():
    survivors = smc.Surv([1000] * 20, [0] * 20)
    with pytest.raises(smc.NoMLEError, match=r"reliability\.weibayes"):
        smc.Weibull(survivors).fit()
    assert_allclose(rel.weibayes(survivors, 2), [[np.inf, np.nan, 2583.8, np.inf]], atol=0.05)


def test_weibayes_is_the_fit_at_a_fixed_shape():
    data = MOTORS.assign(entry=100.0 * (MOTORS.index % 3), count=MOTORS.index % 4)
    keywords = {"entry": "entry", "freq_weights": "count"}
    table = rel.weibayes("Surv(hours, failed)", 3, 0.1, data=data, **keywords)
    held = weibull(data, "Surv(hours, failed) ~ 1", fixed={"shape": 3}, **keywords).parameters()
    assert_allclose(table.iloc[0, :2], held.loc["scale"][:2], 1e-6)
    r = table.attrs["failures"]
    assert_allclose(
        table.lower, table.estimate * (2 * r / stats.chi2.isf(0.1, 2 * r + 2)) ** (1 / 3)
    )


def test_demonstration_tests():
    assert rel.demonstration_units(0.999) == 2995
    assert rel.demonstration_units(0.95, alpha=0.1) == 45
    wanted = {"life": 1000, "shape": 2, "alpha": 0.1}
    assert_allclose(rel.demonstration_time(0.95, units=10, **wanted), 2118.74, atol=0.005)
    for failures in (0, 1, 4):
        n = rel.demonstration_units(0.9, failures=failures)
        assert stats.binom.cdf(failures, n, 0.1) <= 0.05 < stats.binom.cdf(failures, n - 1, 0.1)
        time = rel.demonstration_time(0.95, units=10, failures=failures, **wanted)
        assert_allclose(stats.binom.cdf(failures, 10, 1 - 0.95 ** (time / 1000) ** 2), 0.1)
        assert rel.demonstration_units(0.95, time=time, failures=failures, **wanted) == 10


def test_arrhenius_is_saved_and_yields_to_the_users_own(pilot):
    def arrhenius(celsius):
        return 1000 / (celsius + 273.15)

    own = smc.Weibull.from_formula(FORMULA, MOTORS).fit()
    assert_allclose(own.params.iloc[1], 11.605 * pilot.params.iloc[1])
    imported = weibull(MOTORS, eval_env={"arrhenius": rel.arrhenius}, formula=FORMULA)
    for results in (pilot, imported):
        saved = pickle.dumps(results)
        assert b"smcensored.data" not in saved
        assert_allclose(pickle.loads(saved).predict(USE), own.predict(USE))


@pytest.mark.filterwarnings("ignore::smcensored.CoverageWarning")
@pytest.mark.parametrize("method", ["wald", "profile", "boot-p"])
def test_acceleration_factors_are_powers_of_the_time_ratio(pilot, method):
    options = {"method": method} | ({"reps": 101, "rng": 0} if method == "boot-p" else {})
    levels = pd.DataFrame({"temp": [170, 220, 130, np.nan]})
    table = rel.acceleration_factor(pilot, levels, USE, **options)
    columns, powers = ["estimate", "lower", "upper"], rel.arrhenius(130) - rel.arrhenius(levels)
    expected = pilot.time_ratios(**options)[columns].to_numpy() ** powers.to_numpy()
    assert_allclose(table[columns], expected, 1e-3 if method == "boot-p" else 1e-5)


def test_an_uneven_acceleration_needs_the_share_failed():
    results = weibull(MOTORS, FORMULA, shape="~ temp")
    with pytest.raises(ValueError, match="Give that as at="):
        rel.acceleration_factor(results, LEVELS, USE)
    used, tested = (results.predict(rows, "quantile", 0.2).to_numpy() for rows in (USE, LEVELS))
    assert_allclose(rel.acceleration_factor(results, LEVELS, USE, 0.2).estimate, used / tested)


def test_precision_and_sample_size_have_the_closed_forms():
    table = rel.precision(LIFE, Complete(), 50, "shape")
    assert_allclose(table.std_err, 2 * np.sqrt(6 / 50) / np.pi)
    life = smc.Exponential.distribution(scale=3)
    table = rel.precision(life, TypeII(16, n=40), which="mean")
    assert_allclose(table, [[3, 0.75, 3 * np.exp(-Z / 4), 3 * np.exp(Z / 4)]], 1e-6)
    failures = (2 * Z / np.log(1.5)) ** 2
    assert rel.sample_size(life, TypeI(1), ratio=1.5) == np.ceil(failures / life.cdf(1))
    assert rel.sample_size(life, lambda n: TypeII(n // 2), ratio=1.5) == 2 * np.ceil(failures)
    normal = smc.Normal.distribution(loc=0, scale=2)
    assert rel.sample_size(normal, Complete(), "mean", width=0.5) == np.ceil((8 * Z) ** 2)


def test_a_plan_keeps_what_its_fit_holds():
    model = smc.Weibull(MOTORS.hours)
    fixed = smc.Weibull(MOTORS.hours, fixed={"shape": 1}).fit()
    for results in (fixed, model.fit_constrained("shape_Intercept = 0")):
        table = rel.precision(results, Complete(), 25, "quantile", [0.1, 0.5])
        assert_allclose(table.std_err / table.estimate, 0.2)


def test_the_best_allocation_with_no_censoring_has_the_closed_form():
    """To extrapolate a line from [1, 3] to 0, the ends take shares as 3 to 1."""
    design = pd.DataFrame({"const": 1.0, "x": np.linspace(1, 3, 21)})
    life = smc.LogNormal.distribution(scale=np.exp(-design.x), sigma=1)
    table = rel.allocation(life, Complete(), 10_000, exog=design, use={"x": 0, "const": 1})
    assert list(table.units) == [7500, *[0] * 19, 2500]


def test_no_allocation_is_better_and_simulation_agrees(pilot):
    scheme, n = TypeI(5000), 400
    wanted = {"which": "quantile", "at": 0.1, "exog": LEVELS, "use": USE}
    best = rel.allocation(pilot, scheme, n, min_share=[0, 0.2, 0], **wanted)
    assert_allclose(best.share[1], 0.2)
    assert_allclose(best.failing, pilot.predict(LEVELS, "cdf", 5000))
    planned = rel.precision(pilot, scheme, n, shares=best.share, **wanted).iloc[0]
    for move in ([8, 0, -8], [-8, 0, 8], [-8, 8, 0], [0, 8, -8]):
        other = rel.precision(pilot, scheme, n, shares=best.units + move, **wanted)
        assert other.std_err.item() > planned.std_err
    design = pd.DataFrame({"const": 1.0, "x": rel.arrhenius(LEVELS.temp)})
    stated = wanted | {"exog": design, "use": [1, rel.arrhenius(130)], "shares": best.share}
    same = rel.precision(pilot.get_distribution(LEVELS), scheme, n, **stated)
    assert_allclose(same.iloc[0], planned, 1e-6)

    def log_b10(p):
        return p["const"] + p["x"] * rel.arrhenius(130) + np.log(-np.log(0.9)) / p["shape"]

    truth = {"scale": list(pilot.params[:2]), "shape": np.exp(pilot.params.iloc[2])}
    units = design.loc[design.index.repeat(best.units)].reset_index(drop=True)
    study = smc.monte_carlo(
        smc.Weibull,
        truth,
        exog=units,
        scheme=scheme,
        reps=1000,
        intervals=[],
        functions={"b10": log_b10},
        rng=0,
        progress=False,
    )
    mse = study.summary().set_index("parameter").mse["b10"]
    assert_allclose(np.sqrt(mse), planned.std_err / planned.estimate, 3.3 / np.sqrt(2000))


def test_bad_input_is_refused_with_the_way_out(pilot):
    stress = {"exog": LEVELS, "use": USE}
    normal = smc.Normal.from_formula(FORMULA, MOTORS).fit()
    curved = smc.Weibull.distribution(scale=[9, 2, 1], shape=2)
    line = {"exog": [[1, 1], [1, 2], [1, 3]], "use": [1, 0]}
    threshold = smc.TwoParameterExponential.distribution(scale=1, threshold=1)
    for call, message in [
        (lambda: rel.arrhenius(-300), "Celsius"),
        (lambda: rel.weibayes([1, 2], 0), "shape=0 must be"),
        (lambda: rel.weibayes(smc.Interval([1, 2], [2, 3]), 2), "profile"),
        (lambda: rel.demonstration_units(95), "between 0 and 1"),
        (lambda: rel.demonstration_units(0.9, time=5), "all of life="),
        (lambda: rel.demonstration_time(0.9, life=1, units=2, shape=1, failures=2), "3 or more"),
        (lambda: rel.acceleration_factor(pilot, LEVELS, LEVELS), "one row"),
        (lambda: rel.acceleration_factor(normal, LEVELS, USE), "real line does not go"),
        (lambda: rel.precision(pilot, TypeI(5000), 40), "Give exog="),
        (lambda: rel.precision(pilot, TypeI(5000), 40, exog=LEVELS[:1], use=USE), "more levels"),
        (lambda: rel.precision(pilot, TypeI(5000), 40, shares=[1, 2], **stress), "3 levels"),
        (lambda: rel.precision(curved, Complete(), 40, **line), "must be linear"),
        (lambda: rel.precision(threshold, Complete(), 40), "monte_carlo"),
        (lambda: rel.precision(LIFE, TypeI(500)), "Give n="),
        (lambda: rel.precision(LIFE, TypeI(500), 9, "quantile", 1), "no precision"),
        (lambda: rel.sample_size(LIFE, TypeI(500)), "either ratio="),
        (lambda: rel.sample_size(LIFE, TypeII(3), "shape", ratio=1.1), "failures grow"),
        (lambda: rel.allocation(pilot, TypeII(10), 40, **stress), "depends on the others"),
        (lambda: rel.allocation(pilot, TypeI(5000), min_share=0.5, **stress), "above 1"),
    ]:
        with pytest.raises((ValueError, TypeError), match=message):
            call()


@pytest.mark.parametrize("which, at", [("incidence", 3), ("observed", None)])
def test_a_plan_has_no_causes_and_no_limits(which, at):
    lifetime = smc.Weibull.distribution(scale=6, shape=3)
    with pytest.raises(ValueError, match=r"for CompetingRisks|causes or limits"):
        smc.reliability.precision(lifetime, smc.schemes.TypeI(5), 40, which, at)
