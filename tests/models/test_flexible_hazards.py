"""GompertzPH, PiecewiseExponential and RoystonParmar."""

import pickle
import warnings
from functools import cache

import mpmath as mp
import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy import integrate
from statsmodels.tools.numdiff import approx_fprime

import smcensored as smc
from tests.tools import outside

COLON = smc.datasets.load("colon").assign(years=lambda d: d.days / 365.25)
FORMULA = "Surv(years, recurred) ~ arm + node4"
BC = "Surv(recyrs, censrec) ~ group"
MODELS = {
    smc.GompertzPH: {},
    smc.PiecewiseExponential: {"cuts": [1, 2, 4]},
    smc.RoystonParmar: {"knots": 2},
}
KNOTS = {"knots": [0.5, 1.0], "boundary_knots": [0.25, 2.0]}
# Rises under which the spline falls: inside a segment, across knots, at the end, at the start.
FALLING = [(2.0, 0.1, 2.0), (2.0, -1.4, 2.2), (1.0, 1.5, -0.2), (-0.3, 1.0, 1.0)]
each_model = pytest.mark.parametrize("cls", MODELS, ids=lambda cls: cls.__name__)


@pytest.fixture(scope="module")
def bc():
    return outside("bc")


@cache
def fitted(cls):
    return cls.from_formula(FORMULA, COLON, **MODELS[cls]).fit()


def spline(rises, **keywords):
    named = {f"rise{j + 1}": rise for j, rise in enumerate(rises)}
    return smc.RoystonParmar.distribution(level=-0.5, **named, **KNOTS, **keywords)


def test_published_gompertz_and_piecewise(bc):
    results = smc.GompertzPH.from_formula(BC, bc).fit()
    assert results.llf == pytest.approx(-825.385830, abs=1e-5)
    assert_allclose(results.params, [-3.122670, 0.837220, 1.621786, 0.131443], atol=1e-6)
    results = smc.PiecewiseExponential.from_formula(BC, bc, cuts=range(1, 6)).fit()
    assert results.llf == pytest.approx(-811.245710, abs=1e-5)
    assert_allclose(results.params[1:3], [0.839561, 1.616509], atol=1e-6)


@pytest.mark.parametrize(
    ("effect", "expected"),
    [
        ("hazard", [-811.941907, -792.863798, -791.495655, -790.006042]),
        ("odds", [-799.052286, -788.981902, -788.252851, -786.791933]),
        ("probit", [-790.765065, -785.623257, -785.716152, -783.402362]),
    ],
)
def test_published_splines(bc, effect, expected):
    fits = [smc.RoystonParmar.from_formula(BC, bc, knots=k, effect=effect).fit() for k in range(4)]
    assert_allclose([fit.llf for fit in fits], expected, rtol=0, atol=1e-5)


@pytest.mark.parametrize(
    ("effect", "cls"),
    [("hazard", smc.Weibull), ("odds", smc.LogLogistic), ("probit", smc.LogNormal)],
)
def test_no_inner_knot_is_a_standard_family(effect, cls):
    ours = smc.RoystonParmar.from_formula(FORMULA, COLON, knots=0, effect=effect).fit()
    usual = cls.from_formula(FORMULA, COLON).fit()
    assert ours.llf == pytest.approx(usual.llf, abs=1e-7)
    assert_allclose(ours.predict(COLON[:4], "rmst", 9), usual.predict(COLON[:4], "rmst", 9), 1e-7)
    assert_allclose(ours.predict(COLON[:4]), usual.predict(COLON[:4]), rtol=1e-6)
    if effect != "probit":
        assert_allclose(*(getattr(r, f"{effect}_ratios")() for r in (ours, usual)), rtol=1e-5)


def test_gammas_give_the_curve_in_the_basis_of_truncated_cubes():
    results, row = fitted(smc.RoystonParmar), COLON[:1]
    events = np.log(COLON.years[COLON.recurred == 1])
    low, *inner, high = np.quantile(events, [0, 1 / 3, 2 / 3, 1])
    assert_allclose(results.model.knots, np.exp(inner))
    assert_allclose(results.model.boundary_knots, np.exp([low, high]))
    u = np.linspace(-6, 4, 30)
    first, *cubes, last = (np.maximum(u - k, 0) ** 3 for k in (low, *inner, high))
    shares = (high - np.array(inner)) / (high - low)
    basis = [u**0, u, *(c - s * first - (1 - s) * last for c, s in zip(cubes, shares))]
    gamma = results.parameters(exog=row).estimate.filter(like="gamma").to_numpy()
    assert_allclose(results.predict(row, "cumhazard", np.exp(u)).iloc[0], np.exp(gamma @ basis))


def test_piecewise_is_a_poisson_regression_with_events_on_the_cuts():
    cuts, data = np.array([230, 668]), COLON
    assert data.days[data.recurred == 1].isin(cuts).any()
    pieces = [
        data.assign(
            piece=k,
            exposure=np.minimum(data.days, stop) - start,
            event=data.recurred * (data.days <= stop),
        )[data.days > start]
        for k, (start, stop) in enumerate(zip([0, *cuts], [*cuts, np.inf]))
    ]
    split = pd.concat(pieces, ignore_index=True)
    design = np.column_stack([split.age**0, split.node4, split.piece == 1, split.piece == 2])
    theirs = sm.Poisson(split.event, design, exposure=split.exposure).fit(disp=False)
    ours = smc.PiecewiseExponential.from_formula("Surv(days, recurred) ~ node4", data, cuts=cuts)
    assert_allclose(ours.cuts, cuts)
    assert_allclose(ours.fit().params, theirs.params, rtol=1e-7)
    assert_allclose(ours.fit().bse, theirs.bse, rtol=1e-5)


def test_a_falling_gompertz_on_the_colon_trial():
    treated, formula = COLON[COLON.arm == "Lev+5FU"], "Surv(years, recurred) ~ 1"
    results = smc.GompertzPH.from_formula(formula, treated).fit()
    d, (log_rate, shape) = results.get_distribution(), results.params
    assert d.restricted_mean(30) == pytest.approx(18.4, abs=0.05)
    assert d.sf(np.inf) == pytest.approx(np.exp(np.exp(log_rate) / shape))
    assert d.mean() == d.median() == np.inf
    assert (np.diff(d.sf(np.linspace(0, 300, 3000))) <= 0).all()
    with pytest.warns(smc.BoundaryWarning, match="GompertzPH"):
        smc.Gompertz.from_formula(formula, treated).fit()


@pytest.mark.parametrize("unit", [1e-9, 1e9])
def test_the_gompertz_has_the_same_limits_in_any_unit(unit):
    results = smc.GompertzPH.from_formula(FORMULA, COLON.assign(years=COLON.years * unit)).fit()
    ours = results.get_prediction(COLON[:2], "sf", 3 * unit).summary_frame()
    usual = fitted(smc.GompertzPH).get_prediction(COLON[:2], "sf", 3).summary_frame()
    assert_allclose(ours, usual, rtol=1e-6)


@pytest.mark.parametrize("cls", [smc.GompertzPH, smc.RoystonParmar])
def test_left_truncation_on_the_age_scale(cls):
    rng, truth = np.random.default_rng(1), smc.GompertzPH.distribution(rate=3e-5, shape=0.1)
    entry = rng.uniform(50, 85, 3000)
    death = truth.isf(truth.sf(entry) * rng.random(3000))
    results = cls(smc.Surv(entry, np.minimum(death, entry + 8), death < entry + 8)).fit()
    assert results.status == "converged"
    ages = [65, 75, 85]
    assert_allclose(results.get_distribution().hazard(ages), truth.hazard(ages), rtol=0.15)


@each_model
def test_counts_equal_repeated_rows_with_knots_from_the_data(cls):
    counts = 1 + 3 * (COLON.days < 300) - (COLON.age > 75) * (COLON.days >= 300)
    counted = cls.from_formula(FORMULA, COLON, freq_weights=counts, **MODELS[cls]).fit()
    repeated = cls.from_formula(FORMULA, COLON.loc[COLON.index.repeat(counts)], **MODELS[cls])
    assert_allclose(counted.params, repeated.fit().params, atol=1e-6)


@each_model
def test_reopens_and_predicts_with_no_data(cls):
    results = pickle.loads(pickle.dumps(fitted(cls)))
    results.remove_data()
    loaded = pickle.loads(pickle.dumps(results))
    ours, usual = (r.get_prediction(COLON[:2], "rmst", 9) for r in (loaded, fitted(cls)))
    assert_allclose(ours.summary_frame(), usual.summary_frame())
    assert_allclose(loaded.hazard_ratios(), fitted(cls).hazard_ratios())


@each_model
@pytest.mark.parametrize("form", [{"cure": "~ 1"}, {"background_hazard": 0.005}], ids=str)
def test_the_likelihood_inside_a_form(cls, form):
    model, params = cls.from_formula(FORMULA, COLON, **MODELS[cls], **form), fitted(cls).params
    net, cure = fitted(cls).get_distribution(), 0.5 * ("cure" in form)
    sf, pdf = cure + (1 - cure) * net.sf(COLON.years), (1 - cure) * net.pdf(COLON.years)
    rows = np.where(COLON.recurred, pdf + form.get("background_hazard", 0) * sf, sf)
    assert model.loglike([*params, *[0.0] * bool(cure)]) == pytest.approx(np.log(rows).sum())
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)  # a flexible tail leaves the cure in doubt
        results = model.fit()
    assert results.status != "failed"
    assert results.llf > (fitted(cls).llf - 1e-6 if cure else np.log(rows).sum())


def test_a_time_varying_factor_is_a_fit_to_each_group():
    response, knots = "Surv(years, recurred) ~ ", {"knots": [1], "boundary_knots": [0.1, 5]}
    whole = smc.RoystonParmar.from_formula(
        response + "node4", COLON, time_varying="~ node4", **knots
    ).fit()
    groups = [rows for _, rows in COLON.groupby("node4")]
    parts = [smc.RoystonParmar.from_formula(response + "1", g, **knots).fit() for g in groups]
    assert whole.llf == pytest.approx(sum(part.llf for part in parts), abs=1e-7)
    with pytest.raises(ValueError, match="not proportional"):
        whole.hazard_ratios()
    design = np.column_stack([COLON.age**0, COLON.node4])
    arrays = smc.RoystonParmar(
        smc.Surv(COLON.years, COLON.recurred), design, exog_time_varying=design, **knots
    )
    assert arrays.fit().llf == pytest.approx(whole.llf)


def test_the_other_covariates_keep_their_ratios():
    results = smc.RoystonParmar.from_formula(FORMULA, COLON, time_varying="~ arm").fit()
    hazard = results.predict({"arm": ["Obs", "Obs"], "node4": [0, 1]}, "hazard", [0.5, 4])
    assert list(results.hazard_ratios().index) == ["node4"]
    assert_allclose(hazard.iloc[1] / hazard.iloc[0], results.hazard_ratios().estimate["node4"])


def test_a_covariate_of_the_cure_fraction_keeps_its_ratio_among_the_uncured():
    results = smc.RoystonParmar.from_formula(FORMULA, COLON, knots=0, cure="~ arm").fit()
    assert_allclose(results.hazard_ratios().estimate, np.exp(results.params[1:4]))


@pytest.mark.parametrize("rises", FALLING, ids=str)
def test_a_falling_spline_gives_a_distribution(rises):
    d, y = spline(rises), np.geomspace(0.05, 20, 20001)
    hazard = d.hazard(y)
    assert hazard.min() == 0
    assert (np.diff(d.sf(y)) <= 0).all()
    cumulative = integrate.cumulative_trapezoid(hazard, y)
    assert_allclose(d.cumhazard(y[1:]) - d.cumhazard(y[0]), cumulative, rtol=1e-5, atol=1e-7)
    rising = y[hazard > 1e-3][::50]
    rising = rising[d.sf(rising) > 1e-200]
    assert_allclose(d.isf(d.sf(rising)), rising, rtol=1e-7)
    assert (d.mean() == np.inf) == (d.sf(np.inf) > 0) == (hazard[-1] == 0)


@pytest.mark.parametrize("rises", FALLING, ids=str)
def test_derivatives_where_a_spline_falls(rises):
    y = np.geomspace(0.1, 4, 40)
    upper = np.where(y < 0.6, 5.0, np.inf)
    exact = (spline(rises).hazard(y) > 0.2) & (np.arange(40) % 2 == 0)
    model = smc.RoystonParmar(smc.Interval(y, np.where(exact, y, upper)), **KNOTS)
    params = np.array([-0.5, *rises])
    score = approx_fprime(params, model.loglike, 1e-6, centered=True)
    assert_allclose(model.score(params), score.ravel(), rtol=1e-6, atol=1e-6)
    hessian = approx_fprime(params, model.score, 1e-6, centered=True)
    assert_allclose(model.hessian(params), hessian, rtol=1e-5, atol=1e-5)


def test_a_gap_between_events_is_level_and_said_to_be():
    rng = np.random.default_rng(0)
    y = np.append(rng.uniform(1, 2, 30), rng.uniform(50, 100, 30))
    with pytest.warns(smc.NonMonotoneWarning, match="60 of 60 rows"):
        results = smc.RoystonParmar(y, knots=5).fit()
    assert results.status == "converged"
    assert "not monotone" in str(results.summary())
    with pytest.warns(smc.NonMonotoneWarning):
        d = results.get_distribution()
    assert d.hazard(10) == 0
    assert results.llf == pytest.approx(d.logpdf(y).sum())
    assert d.sf(10) == pytest.approx(0.5, abs=0.05)


def test_a_new_row_whose_spline_falls():
    formula, times = "Surv(years, recurred) ~ age", np.geomspace(0.01, 30, 200)
    results = smc.RoystonParmar.from_formula(formula, COLON, knots=1, time_varying="~ age").fit()
    with pytest.warns(smc.NonMonotoneWarning, match="2 of 3 rows"):
        sf = results.predict({"age": [60, -3000, 3000]}, "sf", times)
    assert (np.diff(sf) <= 0).all()


@pytest.mark.parametrize(
    "d",
    [
        smc.PiecewiseExponential.distribution(cuts=[0.5, 1], rate=1, ratio2=1e-4, ratio3=30),
        smc.GompertzPH.distribution(rate=0.5, shape=-3),
        spline((1, 0.6, 2), effect="probit"),
        *map(spline, FALLING),
    ],
)
def test_restricted_means_across_cuts_and_knots(d):
    y = np.append(0, np.union1d(np.geomspace(1e-8, 9, 40000), [0.5, 0.7, 1, 1.5]))
    areas = integrate.cumulative_trapezoid(d.sf(y), y, initial=0)
    limits = np.array([0.5, 0.7, 1.5, 9])
    assert_allclose(d.restricted_mean(limits), np.interp(limits, y, areas), rtol=1e-6)
    if d.sf(9) < 1e-12:
        assert d.mean() == pytest.approx(areas[-1], rel=1e-6)


@pytest.mark.parametrize("bounds", [(8, 9), (10, 200), (40, 60), (300, 1e4)], ids=str)
@pytest.mark.parametrize("rate", [0.1, 3.0])
def test_a_wide_interval_where_survival_levels_off(bounds, rate):
    model = smc.GompertzPH(smc.Interval(*np.array(bounds)[:, None]))
    params = np.array([np.log(rate), -1.0])
    with mp.workdps(200):
        first, last = (mp.exp(rate * mp.expm1(-y)) for y in bounds)
        assert model.loglike(params) == pytest.approx(float(mp.log(first - last)), abs=1e-9)
    hessian = approx_fprime(params, model.score, 1e-5, centered=True)
    assert_allclose(model.hessian(params), hessian, rtol=1e-4, atol=1e-4)


def test_the_same_for_a_users_cure_family():
    family = smc.define_family(
        "Plateau",
        {"scale": "log"},
        logsf=lambda y, scale: np.log(0.3 + 0.7 * np.exp(-y / scale)),
        logpdf=lambda y, scale: np.log(0.7 / scale) - y / scale,
    )
    assert family(smc.Interval([12.0], [90.0])).loglike([0.0]) == pytest.approx(np.log(0.7) - 12)


def test_a_narrow_interval_across_a_cut():
    model = smc.PiecewiseExponential(smc.Interval([1 - 1e-6], [1 + 1e-4]), cuts=[1])
    expected = -(1 - 1e-6) + np.log(-np.expm1(-1e-6 - 3e-4))
    assert model.loglike([0, np.log(3)]) == pytest.approx(expected, abs=1e-9)


def test_hazards_far_in_the_tail():
    assert smc.GompertzPH.distribution(rate=2, shape=1).hazard(60) == pytest.approx(2 * np.exp(60))
    d = smc.PiecewiseExponential.distribution(cuts=[1], rate=2, ratio2=3)
    assert_allclose(d.hazard([0, 1, 1e18]), [2, 2, 6])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"cuts": [2, 1]}, "unsorted"),
        ({"cuts": [1, 1]}, "tied"),
        ({"cuts": [0, 1]}, "positive"),
        ({"cuts": [1, 50]}, r"\[50\] are outside the data"),
        ({"cuts": [1, 8]}, r"\(8, inf\] has no event"),
        ({"cuts": 3}, "list of times"),
        ({"cuts": []}, "use Exponential"),
        ({"knots": [2, 1]}, "unsorted"),
        ({"knots": [1, 1]}, "tied"),
        ({"knots": [1, 365]}, r"\[365\] are outside the event times"),
        ({"knots": [1], "boundary_knots": [2, 5]}, "outside the boundary_knots"),
        ({"knots": 2, "boundary_knots": [2, 5]}, "outside the boundary_knots"),
        ({"knots": 0, "boundary_knots": [20, 50]}, "outside the event times"),
        ({"knots": 1, "boundary_knots": [1]}, "two times"),
        ({"knots": 1.5}, "neither a number"),
        ({"knots": -1}, "neither a number"),
        ({"knots": 1, "effect": "time"}, "probit"),
    ],
    ids=str,
)
def test_bad_knots_and_cuts_are_named(options, message):
    cls = smc.PiecewiseExponential if "cuts" in options else smc.RoystonParmar
    with pytest.raises((ValueError, TypeError), match=message):
        cls.from_formula(FORMULA, COLON, **options)


def test_what_needs_more_data_is_refused():
    with pytest.raises(smc.DataError, match="too few distinct event times, 3"):
        smc.RoystonParmar([1, 2, 2, 3])
    with pytest.raises(smc.DataError, match="tied"):
        smc.RoystonParmar([1, *[2] * 20, 3, 4])
    with pytest.raises(TypeError, match="With no data"):
        smc.RoystonParmar.distribution(knots=0, level=0, rise1=1)
    with pytest.raises(TypeError, match="cannot build on RoystonParmar"):
        smc.exponentiated(smc.RoystonParmar)


@pytest.mark.parametrize(
    ("cls", "truth", "options"),
    [
        (smc.GompertzPH, {"rate": 1e-5, "shape": 1e-5}, {}),
        (smc.PiecewiseExponential, {"rate": 1, "ratio2": 2}, {"cuts": [0.5]}),
        (smc.RoystonParmar, {"level": 0, "rise1": 1, "rise2": 1, "rise3": 1}, KNOTS),
    ],
)
def test_wald_limits_cover(cls, truth, options):
    study = smc.monte_carlo(
        cls, truth, n=200, reps=300, intervals="wald", rng=0, progress=False, **options
    )
    assert_allclose(study.summary().coverage.dropna(), 0.95, atol=0.045)
