"""The forest plot and the summary leave out the columns of splines and polynomials."""

import re

import numpy as np
import pytest

import smcensored as smc
from smcensored import graphics
from tests.graphics.tools import fit


@pytest.fixture(scope="module")
def colon():
    return smc.datasets.load("colon").iloc[:300]


def ratio_rows(summary):
    tables = [table for table in summary.tables[1:] if "ratio" in table[0][1].data]
    return {row[0].data for table in tables for row in table[1:]}


def advice(text, results, **names):
    """The result of the call that a note names."""
    call = re.search(r"standardize\(.*?\)", " ".join(text.split()))[0]
    return eval(f"results.{call}", {"results": results, "times": [30, 200], **names})


@pytest.mark.parametrize(
    ("term", "values"),
    [
        ("bs(age, df=4)", [50, 70]),
        ("cr(age, df=3, constraints='center')", [50, 70]),
        ("C(arm, Poly)", ["Obs", "Lev"]),
        ("age + I(age ** 2)", [50, 70]),
    ],
)
def test_a_basis_is_named_and_not_shown(colon, ax, term, values):
    results = fit(smc.Weibull, f"Surv(days, recurred) ~ {term} + node4", colon)
    graphics.plot_ratios(results, "hazard", ax=ax)
    assert [label.get_text() for label in ax.get_yticklabels()] == ["node4"]
    summary = results.summary()
    assert ratio_rows(summary) == {"node4"}
    assert len(results.hazard_ratios()) == len(results.params) - 2
    for note in (ax.texts[0].get_text(), summary.extra_txt):
        assert f"No ratio is shown for {term}:" in " ".join(note.split())
        assert (advice(note, results, values=values).estimate > 0).all()


def test_ordinary_terms_keep_their_ratios(colon):
    terms = "np.column_stack([male, node4]) + I(age ** 2) + C(arm)"
    results = fit(smc.Weibull, f"Surv(days, recurred) ~ {terms}", colon)
    assert ratio_rows(results.summary()) == set(results.time_ratios().index)
    assert "No ratio" not in results.summary().extra_txt


def test_a_model_of_nothing_but_a_spline_still_has_a_plot(ax):
    cohort = smc.datasets.load("mgus2").iloc[:400]
    formula = "Surv(months, cause != 'censored') ~ bs(age, df=2, degree=2)"
    results = fit(smc.CompetingRisks, formula, cohort, cause="cause")
    graphics.plot_ratios(results, "hazard", ax=ax)
    assert not ax.get_yticklabels() and not ratio_rows(results.summary())
    assert np.isfinite(advice(ax.texts[0].get_text(), results, values=[60, 80]).estimate).all()


@pytest.mark.parametrize("terms", ["1", "node4"])
def test_a_spline_model_lists_each_coefficient_once(colon, terms):
    text = str(fit(smc.RoystonParmar, f"Surv(days, recurred) ~ {terms}", colon).summary())
    assert re.findall(r"^(rise1\w*|level) +-?\d", text, re.MULTILINE) == ["rise1_Intercept"]
