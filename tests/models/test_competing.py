"""Competing risks, against published values, separate fits, scipy and closed forms."""

import pickle
from contextlib import nullcontext
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from statsmodels.tools.numdiff import approx_fprime

import smcensored as smc
from tests.studies.causes import TRUTH, incidence, latent, model_of, simulate
from tests.tools import assert_same_fit

OUTSIDE = Path(__file__).parents[3] / "shared" / "outside"
RESPONSE = "Surv(months, cause != 'censored')"
PATIENTS = smc.datasets.load("mgus2")
WOMAN = {"age": 70, "sex": "F"}


def competing(terms="age + sex", frame=PATIENTS, **keywords):
    formula = f"{RESPONSE} ~ {terms}"
    return smc.CompetingRisks.from_formula(formula, frame, cause="cause", **keywords)


def separate(cause, terms="age + sex", cls=smc.Weibull, **keywords):
    formula = f"Surv(months, cause == {cause!r}) ~ {terms}"
    return cls.from_formula(formula, PATIENTS, **keywords).fit()


def outside(name):
    if not (OUTSIDE / name).exists():
        pytest.skip(f"{name} is not bundled")
    return pd.read_csv(OUTSIDE / name)


@pytest.fixture(scope="module")
def fit():
    return competing().fit()


@pytest.fixture(scope="module")
def mixed():
    return model_of(simulate(120, np.random.default_rng(0))).fit()


def test_mgus2(fit):
    assert_allclose(fit.llf, -919.761618 - 4985.858359, atol=1e-6, rtol=0)
    for cause, expected in {
        "progression": [0.075576, 0.124057],
        "death": [0.447588, 0.653568],
    }.items():
        found = fit.predict(WOMAN, "incidence", at=[120, 240], cause=cause)
        assert_allclose(found.iloc[0], expected, atol=1e-6)
    assert "Events: 860 from death, 115 from progression." in str(fit.summary())


def test_shock_absorbers():
    formula, frame = "Surv(km, event == 'Failure') ~ 1", outside("shock_absorber.csv")
    fit = smc.CompetingRisks.from_formula(formula, frame, cause="mode").fit()
    assert_allclose(fit.parameters().estimate, [31205.80, 3.383946, 40865.86, 2.822211], 1e-6)
    series = fit.get_distribution()
    assert_allclose([series.ppf(0.1), series.mean()], [13614.94, 24762.69], 1e-6)
    found = [fit.predict(which="incidence", at=2e4, cause=c)[0] for c in ("Mode1", "Mode2")]
    assert_allclose(found, [0.185659, 0.113185], atol=1e-6)


def test_device_g():
    formula, frame = (
        "Surv(kilocycles, mode.isin(['Surge', 'Wearout'])) ~ 1",
        outside("device_g.csv"),
    )
    fit = smc.CompetingRisks.from_formula(formula, frame, cause="mode").fit()
    assert_allclose(fit.parameters().estimate, [449.469, 0.670993, 340.384, 4.337282], 2e-6)


def test_known_causes_of_exact_rows_give_the_separate_fits():
    model = competing(
        family={
            "progression": (smc.LogLogistic, {"effect": "hazard"}),
            "death": partial(smc.Weibull, shape="~ sex"),
        },
        formulas={"death": "~ age"},
    )
    fit = model.fit()
    parts = {
        "progression": separate("progression", cls=smc.LogLogistic, effect="hazard"),
        "death": separate("death", "age", shape="~ sex"),
    }
    for name in ("params", "bse"):
        expected = pd.concat([getattr(x, name).add_prefix(f"{c}_") for c, x in parts.items()])
        pd.testing.assert_series_equal(getattr(fit, name), expected, rtol=1e-5)
    for name in ("llf", "llnull", "llr", "df_model", "aic"):
        assert_allclose(getattr(fit, name), sum(getattr(x, name) for x in parts.values()))
    assert_allclose(fit.hazard_ratios(), parts["progression"].hazard_ratios(), 1e-5)
    assert list(fit.time_ratios().index) == ["death_age"]
    assert_allclose(
        fit.conf_int(cols=["death_age"], method="profile"),
        parts["death"].conf_int(cols=["age"], method="profile"),
        1e-5,
    )
    for which, keywords in [("hazard", {"cause": "death"}), ("mean", {"without": "progression"})]:
        at = 50 if which == "hazard" else None
        assert_allclose(
            fit.get_prediction(WOMAN, which, at, **keywords).summary_frame(),
            parts["death"].get_prediction(WOMAN, which, at).summary_frame(),
            1e-5,
        )


def test_each_spline_has_its_own_knots():
    family = {"death": smc.RoystonParmar, "progression": (smc.RoystonParmar, {"knots": 1})}
    fit = competing(family=family, knots=3, death_time_varying="~ sex").fit()
    death = separate("death", cls=smc.RoystonParmar, knots=3, time_varying="~ sex")
    progression = separate("progression", cls=smc.RoystonParmar, knots=1)
    assert_allclose(fit.params, [*death.params, *progression.params], 1e-5, 1e-7)
    assert list(fit.hazard_ratios().index) == [
        "death_age",
        "progression_sex[T.M]",
        "progression_age",
    ]


def test_incidence_with_jumps_in_a_hazard():
    family = {"death": (smc.PiecewiseExponential, {"cuts": [10]}), "progression": smc.Exponential}
    params, early = np.log([0.02, 5, 1 / 0.03]), np.exp(-0.05 * 10)
    found = competing("1", family=family).predict(params, WOMAN, "incidence", 30, cause="death")
    assert_allclose(found, 0.4 * (1 - early) + early * 0.1 / 0.13 * -np.expm1(-0.13 * 20), 1e-11)


def test_keywords_reach_all_causes_or_one(fit):
    names = competing("age", shape="~ sex", death_shape="~ age").exog_names
    assert {"death_shape_age", "progression_shape_sex[T.M]"} < set(names)
    assert "death_shape_sex[T.M]" not in names
    held = competing(fixed={"shape": 1, "death_shape": 2}).fit()
    expected = (
        separate("death", fixed={"shape": 2}).llf + separate("progression", cls=smc.Exponential).llf
    )
    assert_allclose(held.llf, expected)
    hazards = competing(effect="hazard").fit()
    assert_allclose(hazards.hazard_ratios(), fit.hazard_ratios(), 1e-5)


def test_the_likelihood_of_every_kind_of_row_matches_scipy():
    frame = simulate(30, np.random.default_rng(3))
    model, expected = model_of(frame), []
    for row in frame.itertuples():
        laws = latent(TRUTH, row.x)

        def sf(y, laws=laws):
            return np.prod([one.sf(y) for one in laws.values()])

        possible = list(laws) if pd.isna(row.cause) else [row.cause]
        if row.lower == row.upper:
            chance = sum(laws[c].pdf(row.lower) / laws[c].sf(row.lower) for c in possible) * sf(
                row.lower
            )
        elif row.upper == np.inf or len(possible) == 2:
            chance = sf(row.lower) - sf(row.upper)
        else:
            chance = incidence(laws, row.cause, row.lower, row.upper)
        expected.append(np.log(chance / sf(row.entry)))
    assert_allclose(model.loglikeobs(TRUTH), expected, 1e-9)
    slope = partial(approx_fprime, TRUTH, centered=True, epsilon=1e-5)
    assert_allclose(model.score(TRUTH), slope(model.loglike), 1e-6)
    assert_allclose(model.hessian(TRUTH), slope(model.score), 1e-6, 1e-7)


@pytest.mark.parametrize("shape", [0.05, 0.5, 3.0, 60.0])
def test_incidence_has_its_closed_form_over_many_decades(shape):
    model = competing("1", fixed={"shape": shape})
    at, share = 10.0 ** np.array([-4, -1, 0, 0.3, 2, 40, np.inf]), 1e-9
    params = [0.0, np.log((1 - share) / share) / shape]  # hazards in proportion
    for cause, part in {"death": 1 - share, "progression": share}.items():
        with np.errstate(over="ignore"):
            expected = part * -np.expm1(-(at**shape) / (1 - share))
        found = model.predict(params, {"x": 0}, "incidence", at, cause=cause)
        assert_allclose(found.iloc[0], expected, 1e-9)


def test_incidences_and_survival_sum_to_one():
    family = {"death": smc.Weibull, "progression": (smc.LogNormal, {"cure": "~ 1"})}
    model, at = competing("1", family=family), [1e-30, 1e-3, 1, 999, 1001, 1e5, np.inf]
    for params in ([9, np.log(0.1), np.log(1e3), np.log(1e-3), 0], [-20, 3, 0, 3, -3]):
        for given in (None, 1e-40):
            asked = partial(model.predict, params, {"x": 0}, at=at, given=given)
            total = asked("sf") + sum(asked("incidence", cause=cause) for cause in family)
            assert_allclose(total, 1, rtol=0, atol=1e-10)


def test_conditional_incidence_and_the_first_event(mixed):
    laws, row = latent(mixed.params, 0.3), {"x": 0.3}
    survival = np.prod([one.sf(1.0) for one in laws.values()])
    found = mixed.predict(row, "incidence", [0.5, 3], given=1, cause="shock").iloc[0]
    assert_allclose(found, [0, incidence(laws, "shock", 1, 3) / survival], 1e-9)
    assert_allclose(mixed.predict(row, "quantile", 1 - survival), 1, 1e-9)
    assert_allclose(mixed.get_distribution(row, without="shock").mean(), laws["wear"].mean())


def test_estimates_are_consistent():
    fit = model_of(simulate(4000, np.random.default_rng(1))).fit()
    assert (fit.bse < 0.06).all()
    assert (np.abs(fit.params - TRUTH) < 3 * fit.bse).all()


@pytest.mark.parametrize("dtype", [object, "category", "string"])
def test_a_missing_cause_is_masked_and_not_dropped(dtype):
    frame = PATIENTS.iloc[:300].assign(event=lambda d: d.cause != "censored")
    frame["cause"] = frame.cause.mask(frame.event & (frame.index % 5 == 0)).astype(dtype)
    fit = competing("age", frame, missing="raise").fit()
    assert fit.nobs == 300 and f"{frame.cause.isna().sum()} masked" in str(fit.summary())
    codes = frame.cause.astype(object).map({"death": 1, "progression": 2, "censored": 1})
    coded = smc.CompetingRisks.from_formula("Surv(months, event) ~ age", frame, cause=codes).fit()
    assert_same_fit(fit, coded)
    assert coded.t_test("cause1_age = cause2_age").pvalue < 0.05
    assert coded.predict(WOMAN, "incidence", 9, cause=1).item() > 0


def test_a_missing_cause_that_may_be_censored_is_not_masked():
    frame = PATIENTS.assign(cause=PATIENTS.cause.mask(PATIENTS.index < 9))
    for event, masked in [
        ("cause.isin(['death', 'progression'])", False),
        ("(cause != 'censored') & (cause != 'lost')", True),
    ]:
        with nullcontext() if masked else pytest.warns(smc.DroppedRowsWarning):
            formula = f"Surv(months, {event}) ~ 1"
            model = smc.CompetingRisks.from_formula(formula, frame, frame.index > 3, cause="cause")
        assert model.nobs == 1380 - 5 * (not masked)


def test_counts_robust_errors_and_resampling():
    frame = simulate(120, np.random.default_rng(0)).assign(n=lambda d: 1 + d.index % 2)
    repeated = model_of(frame.loc[frame.index.repeat(frame.n)]).fit(cov_type="HC0")
    assert_same_fit(model_of(frame, freq_weights="n").fit(cov_type="HC0"), repeated)
    labels = pd.Series(np.arange(120.0) // 2, frame.index).mask(frame.x > 1.5)
    clustered = model_of(frame).fit(cov_type="cluster", cov_kwds={"groups": labels})
    assert_allclose(clustered.params, model_of(frame[frame.x <= 1.5]).fit().params, 1e-5)
    asked = partial(competing("1").fit().get_prediction, WOMAN, "incidence", 120, cause="death")
    assert_allclose(asked(method="profile").conf_int(), asked().conf_int(), atol=0.002)
    assert_allclose(
        asked(method="bca", reps=200, rng=0, progress=False).conf_int(),
        asked().conf_int(),
        atol=0.01,
    )


def test_the_posterior_is_near_the_fit():
    model = competing("1", PATIENTS.iloc[:400].assign(months=lambda d: d.months * 1e6))
    posterior, fit = model.fit_bayes(rng=0, progress=False), model.fit()
    assert posterior.priors["progression_Intercept"] == "flat (default)"
    found = posterior.predict(None, "incidence", 1e8, cause="death")
    wald = fit.get_prediction({"x": 0}, "incidence", 1e8, cause="death").conf_int()
    assert_allclose(found[["lower", "upper"]], wald, atol=0.01)


def test_comparisons(fit):
    smaller = competing("age", family={"progression": smc.Exponential, "death": smc.Weibull}).fit()
    assert fit.compare_lr_test(smaller)[2] == 3
    assert smc.compare({"a": fit, "b": smaller}).index[0] == "a"
    with pytest.warns(smc.NotNestedWarning):
        fit.compare_lr_test(competing("1", family=smc.LogNormal).fit())
    with pytest.raises(ValueError, match="includes the causes"):
        smc.compare([fit, smc.Weibull.from_formula(f"{RESPONSE} ~ age", PATIENTS).fit()])
    other = PATIENTS.assign(cause=PATIENTS.cause.mask(PATIENTS.index == 0, "progression"))
    with pytest.raises(ValueError, match="different data"):
        smc.compare([fit, competing(frame=other).fit()])
    complete = competing("1", subset=PATIENTS.cause != "censored").fit()
    assert smc.compare([complete]).status.item() == "converged"
    assert_allclose(fit.residuals("cox-snell")[0], fit.predict(PATIENTS[:1], "cumhazard", 30))


@pytest.mark.parametrize("bare", [False, True])
def test_saving(tmp_path, bare):
    made = smc.exponentiated(smc.Exponential)
    family = {"death": (smc.Weibull, {"effect": "hazard"}), "progression": made}
    fit = competing(frame=PATIENTS.iloc[:500], family=family).fit()
    fit.save(tmp_path / "fit", remove_data=bare)
    assert b"smcensored." not in (tmp_path / "fit").read_bytes()
    back = smc.load(tmp_path / "fit")
    assert str(back.summary()) == str(fit.summary())
    for keywords in ({"which": "incidence", "cause": "death"}, {"which": "sf", "without": "death"}):
        asked = fit.get_prediction(WOMAN, at=60, **keywords)
        for other in (
            pickle.loads(pickle.dumps(asked)),
            back.get_prediction(WOMAN, at=60, **keywords),
        ):
            assert_allclose(other.summary_frame(0.2), asked.summary_frame(0.2))
    life = back.get_distribution(WOMAN, without="death")
    assert_allclose(pickle.loads(pickle.dumps(life)).sf(60), asked.predicted)


BOTH = {"death": smc.Weibull, "progression": smc.Weibull}


@pytest.mark.parametrize(
    ("keywords", "error", "message"),
    [
        ({"family": BOTH | {"stroke": smc.Weibull}}, smc.DataError, "'stroke' has no event"),
        ({"family": {"death": smc.Weibull}}, smc.DataError, "does not name.*'progression'"),
        ({"formulas": {"stroke": "~ age"}}, smc.DataError, "'stroke'"),
        ({"subset": PATIENTS.cause != "death"}, smc.DataError, "two or more"),
        (
            {"family": smc.PiecewiseExponential, "death_cuts": [9], "progression_cuts": [1]},
            smc.DataError,
            "cause 'progression': The piece",
        ),
        ({"family": "weibull"}, TypeError, "model class"),
        ({"family": (smc.Weibull, {"entry": "age"})}, TypeError, "no keyword 'entry'"),
        ({"sigma": "~ age"}, TypeError, "no keyword 'sigma'"),
        ({"fixed": {"sigma": 1}}, ValueError, "no parameter 'sigma'"),
        ({"family": smc.Normal}, ValueError, "does not go with a family on the real line"),
        ({"family": smc.TwoParameterExponential}, ValueError, "does not go with"),
        ({"death_threshold": "~ 1"}, ValueError, "does not go with threshold="),
        ({"death_groups": "sex"}, TypeError, "no keyword 'death_groups'"),
        ({"background_hazard": 0.001}, ValueError, "does not go with background"),
        ({"death_background_hazard": 0.001}, ValueError, "does not go with background"),
        ({"scheme": smc.schemes.Complete()}, smc.DataError, "could not have produced"),
    ],
)
def test_bad_models(keywords, error, message):
    with pytest.raises(error, match=message):
        competing(**keywords)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda fit: fit.predict(WOMAN, "incidence", 1), "needs cause="),
        (lambda fit: fit.predict(WOMAN, "incidence", 1, cause="stroke"), "not one of"),
        (lambda fit: fit.predict(WOMAN, "cdf", 1, cause="death"), "is its 'incidence'"),
        (lambda fit: fit.predict(WOMAN, without=list(BOTH)), "every cause"),
        (lambda fit: separate("death").predict(WOMAN, "incidence", 1), "for CompetingRisks"),
        (lambda fit: fit.model.fit(estimator="mps"), "not one of: 'mle'."),
    ],
)
def test_bad_questions(fit, call, message):
    with pytest.raises(ValueError, match=message):
        call(fit)
