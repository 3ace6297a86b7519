"""Values at or past a limit: Tobit, non-detects, and ties in the nonparametric estimates."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import smcensored as smc
from tests.tools import assert_same_fit

INF = np.inf


def test_top_coding_warns_of_the_default_left_limit():
    with pytest.warns(smc.TobitLimitWarning, match="1 negative.*left=None"):
        assert smc.Tobit([-1, 0.5, 2], right=1).upper.tolist() == [0, 0.5, INF]
    assert smc.Tobit([-1, 2], left=0, right=1).upper.tolist() == [0, INF]
    assert smc.Tobit([-1, 2], left=None, right=1).upper.tolist() == [-1, INF]


def test_an_infinite_value_past_a_limit_is_censored():
    response = smc.Tobit([-INF, 1, INF], left=0, right=2)
    assert_allclose([response.lower, response.upper], [[-INF, 1, 2], [0, 1, INF]])
    with pytest.raises(smc.DataError, match="infinite"):
        smc.Tobit([-INF, 1], left=None)


def test_non_detects():
    cells = ["ND", "n.d.", "<LOD", "< MDL", "BDL", "0.5 U", "ND (0.5)", "<0.7", "１．５", "2", "3"]
    lab = pd.DataFrame({"c": cells, "lod": [0.2, 0.3, 0.2, 0.3, 0.4, 9, *[np.nan] * 5]})
    upper = [0.2, 0.3, 0.2, 0.3, 0.4, 0.5, 0.5, 0.7, 1.5, 2, 3]
    wanted = smc.LogNormal(smc.Surv(upper, np.arange(11) > 7, type="left")).fit()
    assert_same_fit(smc.LogNormal.from_formula("Censored(c, limit=lod) ~ 1", lab).fit(), wanted)
    with pytest.raises(smc.DataError, match=r"detection limit.*0: 'ND'.*limit="):
        smc.Censored(lab.c)


@pytest.mark.parametrize(("cell", "below"), [("<1", 0.8), ("ND", 0.8), ("<=1", 0)])
def test_less_than_excludes_the_limit(cell, below):
    table = smc.turnbull(smc.Censored([cell] * 8 + ["1", "2"], limit=1))
    assert table.mass[table.lower < 1].sum() == pytest.approx(below, abs=1e-6)


def test_left_censoring_mirrors_right_censoring():
    values, seen = np.array([1, 1, 1, 2, 2, 3, 4]), [0, 1, 0, 0, 1, 1, 1]
    table = smc.turnbull(smc.Surv(values, seen, type="left"))
    mirror = smc.kaplan_meier(smc.Surv(-values, seen))
    assert_allclose(table.sf[:-1], 1 - mirror.sf[::-1], atol=1e-6)


@pytest.mark.parametrize(("unit", "origin"), [(1, 0), (1e-9, 0), (1e9, 0), (1, 1e9)])
def test_times_that_differ_by_rounding_are_tied(unit, origin):
    times = origin + unit * np.array([0.1, 0.3, 0.1 + 0.2, 0.7 - 0.4, 0.5])
    response = smc.Surv(times, [1, 1, 1, 0, 1])
    table = smc.kaplan_meier(response)
    assert (table.at_risk.tolist(), table.events.tolist()) == ([5, 4, 1], [1, 2, 1])
    assert_allclose(smc.turnbull(response).sf, table.sf, atol=1e-6)
