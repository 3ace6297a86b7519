"""Splitting subjects into (start, stop] rows changes no fit, unless a warning says that it does."""

import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import smcensored as smc
from smcensored._errors import collecting
from smcensored.specification.splitting import warn_if_split
from tests.families import REGULAR, family_of, options

FORMULA = "Surv(start, stop, event) ~ x"
# A joint model of the censoring time would take the end of a piece for a censoring.
LIFETIMES = [cls for cls in REGULAR if not family_of(cls).joint]
PROPORTIONAL = [cls for cls in LIFETIMES if family_of(cls).positive]


def subjects(size=120, whole=False):
    rng = np.random.default_rng(0)
    x = rng.normal(size=size)
    life, end = np.exp(0.6 * x) * rng.gamma(2, 0.5, size), rng.uniform(1, 4, size)
    stop = np.minimum(life, end)
    stop = np.ceil(4 * stop) if whole else stop
    return pd.DataFrame(
        {"x": x, "start": 0.0, "stop": stop, "event": life < end, "id": range(size)}
    )


def split(rows, *cuts):
    for cut in cuts:
        cut = pd.Series(cut, rows.index)
        across = (rows.start < cut) & (cut < rows.stop)
        first = rows.assign(stop=rows.stop.mask(across, cut), event=rows.event & ~across)
        rows = pd.concat([first, rows.assign(start=cut)[across]], ignore_index=True)
    return rows


def made(cls, rows, **keywords):
    """A model, and whether it is said to depend on the splitting."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", smc.BaselineWarning)
        model = cls.from_formula(FORMULA, rows, **options(cls) | keywords)
    with collecting() as said:
        warn_if_split(model._spec)
    return model, bool(said)


def assert_same_likelihood(cls, **keywords):
    whole, _ = made(cls, subjects(), **keywords)
    pieces, warned = made(cls, split(subjects(), 0.4, 1.1), **keywords)
    params = np.random.default_rng(1).uniform(0.05, 0.2, len(whole.exog_names))
    params += np.char.startswith(whole.exog_names, "gamma") * 1.0
    params -= np.char.startswith(whole.exog_names, "threshold") * 0.3
    assert np.isfinite(whole.loglike(params)) and not warned
    assert_allclose(pieces.loglike(params), whole.loglike(params), rtol=1e-9)
    assert_allclose(pieces.score(params), whole.score(params), rtol=1e-6, atol=1e-7)


@pytest.mark.parametrize("cls", PROPORTIONAL)
def test_splitting_leaves_the_likelihood_of_every_family_alone(cls):
    assert_same_likelihood(cls)


@pytest.mark.parametrize(
    "form",
    [
        {"cure": "~ x"},
        {"cure": "~ 1", "cure_model": "promotion"},
        {"background_hazard": 0.05},
        {"groups": "id", "subject": "id"},
        {"groups": "id", "subject": "id", "frailty": "gamma"},
        {"shape": "~ x"},
    ],
    ids=str,
)
def test_splitting_leaves_the_likelihood_of_every_form_alone(form):
    assert_same_likelihood(smc.Weibull, **form)


@pytest.mark.parametrize("effect", ["hazard", "odds"])
@pytest.mark.parametrize("cls", PROPORTIONAL)
def test_a_proportional_fit_is_the_same_or_warns(cls, effect):
    pieces, warned = made(cls, split(subjects(), 0.7), effect=effect)
    if not warned:
        whole = made(cls, subjects(), effect=effect)[0]
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", smc.BoundaryWarning)
            assert_allclose(pieces.fit().llf, whole.fit().llf, atol=1e-6)


@pytest.mark.parametrize(
    "cls, keywords",
    [
        (smc.LogNormal, {}),
        (smc.Weibull, {"shape": "~ x"}),
        (smc.Weibull, {"fixed": {"scale": 1.0}}),
        (smc.Gamma, {"cure": "~ 1"}),
    ],
)
def test_a_fit_that_warns_does_depend_on_the_splitting(cls, keywords):
    whole, early = made(cls, subjects(), effect="hazard", **keywords)
    pieces, warned = made(cls, split(subjects(), 0.7), effect="hazard", **keywords)
    assert warned and not early
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        assert abs(pieces.fit().llf - whole.fit().llf) > 1e-4


@pytest.mark.parametrize(
    "cls, effect",
    [
        (smc.Weibull, "hazard"),
        (smc.LogLogistic, "odds"),
        (smc.RoystonParmar, "hazard"),
        (smc.RoystonParmar, "odds"),
    ],
)
def test_the_models_that_the_warning_advises_do_not_warn(cls, effect):
    assert not made(cls, split(subjects(), 0.7), effect=effect)[1]


def layouts():
    rng, whole = np.random.default_rng(2), subjects(400, whole=True)
    some = subjects()
    yield split(some, some.stop * rng.uniform(0.5, 3, len(some)))
    yield split(some.assign(start=some.stop * rng.uniform(0, 0.5, len(some))), 0.7)
    yield split(whole, 3.0)
    yield split(whole, *np.arange(1.0, 16))
    yield split(whole, rng.integers(1, 16, len(whole))).sort_values(["id", "start"])


@pytest.mark.parametrize("rows", layouts())
def test_split_rows_are_found_in_any_layout(rows):
    assert made(smc.LogNormal, rows, effect="hazard")[1]


@pytest.mark.parametrize("whole", [False, True])
@pytest.mark.parametrize("share", [0.2, 1.0])
def test_late_entry_alone_is_not_splitting(whole, share):
    rng, rows = np.random.default_rng(3), subjects(400, whole)
    delay = rng.integers(1, 12, 400) if whole else rng.uniform(0, 2, 400)
    delay = delay * (rng.random(400) < share)
    rows = rows.assign(start=1.0 * delay, stop=rows.stop + delay)
    assert not made(smc.LogNormal, rows, effect="hazard")[1]


def test_splitting_every_subject_alike_leaves_the_centre_where_it_was():
    rows = subjects()
    assert not made(smc.LogNormal, split(rows, rows.stop / 2), effect="hazard")[1]


def test_making_the_model_gives_the_warning():
    with pytest.warns(smc.BaselineWarning, match="baseline"):
        smc.LogNormal.from_formula(FORMULA, split(subjects(), 0.7), effect="hazard")


@pytest.mark.parametrize(("step", "unit"), [(1.0, 1.0), (1e-6, 1.0), (1.0, 365.25)])
@pytest.mark.parametrize("on_a_grid", [False, True])
def test_rows_that_start_a_small_step_later_are_split_too(step, unit, on_a_grid):
    rows = subjects(300)
    rows["stop"] = np.ceil(100 * rows.stop) + 4
    rows = split(rows, 30.0 if on_a_grid else (rows.stop // 2).where(rows.x > 0))
    rows = rows.assign(start=(rows.start + step * (rows.start > 0)) / unit, stop=rows.stop / unit)
    assert made(smc.LogNormal, rows[rows.start < rows.stop], effect="hazard")[1]
