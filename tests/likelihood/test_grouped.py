"""The likelihood of groups: its value against a fine grid, and its derivatives."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats

import smcensored as smc
from smcensored.inference.replication import Study
from smcensored.likelihood.build import make_likelihood
from tests.families import REGULAR, family_of, options, usual
from tests.studies.clustered import EFFECTS, RESPONSE, loglikeobs, simulate, truth

SMOOTH = [cls for cls in REGULAR if not family_of(cls).kinked]


def model_of(frame, kind, cls=smc.Weibull, **keywords):
    return cls.from_formula(f"{RESPONSE} ~ x", frame, groups="id", frailty=kind, **keywords)


@pytest.mark.parametrize("kind", EFFECTS)
@pytest.mark.parametrize("variance", [1e-6, 0.5, 10])
@pytest.mark.parametrize("censoring", ["right", "mixed"])
def test_small_groups_at_any_variance(kind, variance, censoring):
    frame, params = simulate(kind, variance, [1] * 8 + [2, 3, 9], censoring), truth(kind, variance)
    expected = loglikeobs(frame, kind, params, 0.02)
    assert_allclose(model_of(frame, kind).loglikeobs(params), expected, rtol=0, atol=1e-7)


@pytest.mark.parametrize("variance", [1e-8, 1, 10])
def test_groups_of_thousands_against_closed_forms(variance):
    frame = simulate("gamma", 1, [5000, 5000, 700, 1])
    exact, shape, a = frame.lower == frame.upper, 1.5, 1 / variance
    cumhazard = (frame.lower / np.exp(1 + frame.x / 2)) ** shape
    parts = {"d": exact, "H": cumhazard, "h": np.log(cumhazard * shape / frame.lower) * exact}
    sums = pd.DataFrame(parts).groupby(frame.id).sum()
    rising = [np.log1p(np.arange(d) / a).sum() for d in sums.d]
    expected = sums.h + rising - (a + sums.d) * np.log1p(sums.H / a)
    found = model_of(frame, "gamma").loglikeobs(truth("gamma", variance))
    assert_allclose(found, expected, rtol=0, atol=1e-7)
    # Narrow intervals take every row to every node, and give the density times their width.
    narrow = frame.assign(upper=frame.upper * (1 + 1e-12))
    widths = np.log((narrow.upper - narrow.lower)[exact]).groupby(frame.id).sum()
    found = model_of(narrow, "gamma").loglikeobs(truth("gamma", variance))
    assert_allclose(found, expected.add(widths, fill_value=0), rtol=0, atol=1e-6)

    residuals, n = (np.log(frame.lower) - frame.x).groupby(frame.id), frame.groupby("id").size()
    within = stats.norm.logpdf(residuals.transform(lambda r: r - r.mean()))
    between = stats.norm.logpdf(residuals.mean(), 0, np.sqrt(variance + 1 / n))
    expected = np.bincount(frame.id, within) + between + np.log(2 * np.pi / n) / 2
    model = smc.Normal.from_formula("np.log(lower) ~ x", frame, groups="id")
    assert_allclose(model.loglikeobs([0, 1, 0, np.log(variance) / 2]), expected, rtol=0, atol=1e-7)


def histories(kind, censoring):
    """Subjects of whom half enter late, each in two rows between which x changes."""
    frame = simulate(kind, 0.8, [1, 2, 3, 4] * 3, censoring).query("lower > 0")
    frame = frame.assign(who=np.arange(len(frame)), cut=frame.lower * 0.6)
    first = frame.assign(entry=frame.cut / 2 * (frame.who % 2), lower=frame.cut, upper=np.inf)
    second = frame.assign(entry=frame.cut, x=-frame.x, later=1)
    return pd.concat([second, first.assign(later=0)], ignore_index=True)


@pytest.mark.parametrize("kind", EFFECTS)
@pytest.mark.parametrize("censoring", ["right", "mixed"])
def test_late_entry_selects_a_group_and_a_history_does_not(kind, censoring):
    frame, params = histories(kind, censoring), truth(kind, 0.8)
    model = model_of(frame, kind, entry="entry", subject="who")
    assert_allclose(model.loglikeobs(params), loglikeobs(frame, kind, params, 0.05), atol=1e-7)
    check_derivatives(model, params)
    with pytest.warns(UserWarning, match="subject="):
        model = model_of(frame, kind, entry="entry")
    expected = loglikeobs(frame.assign(later=0), kind, params, 0.05)
    assert_allclose(model.loglikeobs(params), expected, atol=1e-7)


def test_right_truncation_divides_by_the_chance_of_the_whole_group():
    y, limit = np.array([0.2, 0.9, 0.4, 1.5]), np.array([1, 1, 2, 2.0])
    model = smc.Normal(y, groups=[0, 0, 1, 1], right_truncation=limit)
    u = np.linspace(-9, 9, 400)[:, None]
    terms = stats.norm.logpdf(y, u), stats.norm.logcdf(limit, u)
    own, seen = (special.logsumexp(t.reshape(-1, 2, 2).sum(2) - u * u / 2, 0) for t in terms)
    assert_allclose(model.loglikeobs([0, 0, 0]), own - seen, atol=1e-8)


def check_derivatives(model, params, step=1e-4):
    """Along one direction, which involves every coefficient."""
    h = step * np.cos(np.arange(len(params)))
    pairs = (model.loglikeobs, model.score_obs), (model.score, model.hessian)
    for function, derivative in pairs:
        change = (function(params + h) - function(params - h)) / 2
        assert_allclose(derivative(params) @ h, change, rtol=0, atol=1e-5 * np.abs(change).max())


@pytest.mark.parametrize("position", range(len(SMOOTH)), ids=lambda k: SMOOTH[k].__name__)
def test_derivatives_of_every_family(position):
    cls = SMOOTH[position]
    kind = EFFECTS[position % 4] if family_of(cls).positive else None
    frame = simulate(kind, 0.5, [1, 2, 3, 4], ["right", "mixed"][position // 4 % 2])
    model = model_of(frame, kind, cls, **options(cls))
    main, *others = usual(cls, np.resize([0.6, 0.1, -0.3], len(family_of(cls).names)))
    check_derivatives(model, np.array([main, 0.2, *others, -0.5]))


@pytest.mark.parametrize("kind", EFFECTS)
@pytest.mark.parametrize(
    "keywords",
    [
        {"effect": "hazard", "shape": "~ x", "variance": "~ I(id % 2)"},
        {"effect": "odds", "cure": "~ x"},
        {"cure": "~ 1", "cure_model": "promotion", "offset": "x"},
        {"background_hazard": np.linspace(0.01, 0.1, 12)},
    ],
    ids=["formulas", "mixture", "promotion", "background"],
)
def test_derivatives_of_every_form(kind, keywords):
    name = "frailty_variance" if kind else "group_sd"
    keywords = {name if key == "variance" else key: x for key, x in keywords.items()}
    model = model_of(simulate(kind, 0.5, [1, 2, 4, 5]), kind, **keywords)
    check_derivatives(model, np.resize([0.8, 0.2, 0.1, -0.3], len(model.exog_names)))


@pytest.mark.parametrize("kind", EFFECTS)
def test_the_score_keeps_its_digits_at_the_boundary(kind):
    """There the log-likelihood is linear in the variance."""
    model = model_of(simulate(kind, 0.5, [4] * 10), kind)
    slopes = [model.score(truth(kind, variance))[-1] / variance for variance in (1e-6, 1e-10)]
    assert_allclose(*slopes, rtol=1e-3)


@pytest.mark.parametrize(("kind", "censoring"), [("gamma", "right"), (None, "mixed")])
def test_a_batch_is_its_replicates_one_by_one(kind, censoring):
    spec, rng = (
        model_of(simulate(kind, 0.5, [3] * 9, censoring), kind)._spec,
        np.random.default_rng(0),
    )
    study = Study(spec.problem, spec.preconditioner, None, scheme=smc.schemes.TypeI(4))
    x = spec.preconditioner.internal(truth(kind, 0.5)) + rng.normal(0, 0.1, (4, 4))
    for source in (study.resampler(truth(kind, 0.5)), study.simulator(truth(kind, 0.5))):
        problem = source.draw(3, rng).problem
        replicates = np.array([2, 0, 1, 2])
        batch = make_likelihood(problem, spec.preconditioner).derivatives(x, replicates)
        for point, k in enumerate(replicates):
            alone = make_likelihood(problem.with_rows(problem.rows.select(k)), spec.preconditioner)
            for ours, expected in zip(batch, alone.derivatives(x[[point]], np.zeros(1, int))):
                assert_allclose(ours[point], expected[0], rtol=1e-9, atol=1e-9)
