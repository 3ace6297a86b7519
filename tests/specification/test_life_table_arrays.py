"""A life table reads the same ages and groups from arrays as from the data of a formula."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose

import smcensored as smc
from tests.sweep import LIFE_TABLE, sample

DATA = sample(False, False).assign(Intercept=1.0).set_axis(np.arange(300) * 2)
DESIGN, KNOWN = ["Intercept", "x", "age"], ["age", "g"]


def by_arrays(data=DATA, **keywords):
    keywords = {"exog_background": data[KNOWN], "background_hazard": LIFE_TABLE} | keywords
    return smc.Weibull(smc.Surv(data.time, data.event), data[DESIGN], **keywords).fit()


def by_formula(data=DATA):
    formula = "Surv(time, event) ~ x + age"
    return smc.Weibull.from_formula(formula, data, background_hazard=LIFE_TABLE).fit()


def test_arrays_give_the_fit_and_the_predictions_of_a_formula():
    found, wanted, new = by_arrays(), by_formula(), DATA[:4]
    assert_allclose([*found.params, found.llf], [*wanted.params, wanted.llf], rtol=1e-8)
    assert_allclose(found.predict(which="sf", at=2), wanted.predict(which="sf", at=2))
    for results in (found, pickle.loads(pickle.dumps(found))):
        every = results.predict(new[DESIGN], "sf", 2, exog_background=new[KNOWN][::-1])
        assert_allclose(every, wanted.predict(new, "sf", 2))
    net = found.predict(new[DESIGN], "sf", 2, net=True)
    assert_allclose(net, wanted.predict(new, "sf", 2, net=True))


@pytest.mark.parametrize("imposed", [None, {"age": [50, 70]}, {"g": [0, 1]}])
def test_an_imposed_value_reaches_both_the_design_and_the_life_table(imposed):
    found, wanted = (f().standardize(None, imposed, "sf", 2) for f in (by_arrays, by_formula))
    assert_allclose(found, wanted, rtol=1e-6)


def test_a_subset_and_a_missing_age_drop_the_same_rows():
    gaps = DATA[KNOWN].assign(age=DATA.age.mask(DATA.x > 1.5))
    found = by_arrays(exog_background=gaps[::-1], subset=DATA.x > -1.5)
    assert_allclose(found.params, by_formula(DATA[DATA.x.abs() <= 1.5]).params, rtol=1e-8)


def test_with_no_covariates_the_new_rows_are_those_of_the_life_table():
    keywords, new = {"background_hazard": LIFE_TABLE}, {"age": [50, 90], "g": [0, 1]}
    known = {name: DATA[name].to_numpy() for name in KNOWN}
    found = smc.Weibull(DATA.time.to_numpy(), exog_background=known, **keywords).fit()
    wanted = smc.Weibull.from_formula("time ~ 1", DATA, **keywords).fit()
    assert_allclose(found.predict(exog_background=new), wanted.predict(new))


def test_absent_or_unnamed_columns_are_explained():
    with pytest.raises(smc.DataError, match="give them as exog_background="):
        by_arrays(exog_background=None)
    with pytest.raises(smc.DataError, match="give them as exog_background="):
        by_arrays().predict(DATA[DESIGN], "sf", 2)
    with pytest.raises(TypeError, match="a DataFrame or a dict"):
        by_arrays(exog_background=DATA[KNOWN].to_numpy())
    with pytest.raises(TypeError, match="exog_background"):
        by_arrays(background_hazard=0.01)
