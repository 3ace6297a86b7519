"""The printed summaries, in which a column's name stays text in HTML and LaTeX."""

from __future__ import annotations

import html
import textwrap
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from statsmodels.iolib import summary2
from statsmodels.iolib.summary import Summary
from statsmodels.iolib.table import SimpleTable
from statsmodels.iolib.tableformatting import fmt_2cols, fmt_params

from smcensored._errors import FailedFitWarning, warning_once
from smcensored.data.rows import KIND_NAMES, OPEN
from smcensored.models import hypotheses, parameters

if TYPE_CHECKING:
    from smcensored.models.base import CensoredModel
    from smcensored.models.results import CensoredResults

# Special characters pass through statsmodels as private-use ones, and are escaped afterwards.
_LATEX = {c: "\\" + c for c in "#$%&_{}"} | {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "[": "{[}",
    "]": "{]}",
}
_HIDE = {ord(c): 0xE000 + i for i, c in enumerate(_LATEX)}
_TO_LATEX = {hidden: _LATEX[chr(c)] for c, hidden in _HIDE.items()}
_TO_HTML = {hidden: html.escape(chr(c)) for c, hidden in _HIDE.items()}
_ESTIMATORS = {
    "mle": "Maximum Likelihood",
    "amle": "Approximate MLE",
    "moments": "Moments",
    "lmoments": "L-moments",
    "ls": "Least Squares",
    "wls": "Weighted Least Squares",
}
Text = Callable[[Any], str]


def _hide(text: Any) -> str:
    return str(text).translate(_HIDE)


class _Escaping:
    """Renders markup from ``hidden``, a twin summary whose names have no special characters."""

    hidden: Any

    def as_html(self) -> str:
        return str(self.hidden.as_html().translate(_TO_HTML))

    def as_latex(self, *args: Any, **kwargs: Any) -> str:
        return str(self.hidden.as_latex(*args, **kwargs).translate(_TO_LATEX))


class _Summary(_Escaping, Summary):
    pass


class _Summary2(_Escaping, summary2.Summary):
    pass


def _number(x: float) -> str:
    """Four decimals, or four digits where those would show nothing or too much."""
    return f"{x:.4f}" if x == 0 or 1e-3 <= abs(x) < 1e6 else f"{x:.3e}"


@warning_once(FailedFitWarning)  # the summary says so itself
def _facts(results: CensoredResults, yname: str | None) -> tuple[list[Any], list[Any]]:
    model = results.model
    left = [
        ("Dep. Variable:", yname or model.endog_names),
        ("Model:", type(model).__name__),
        ("Method:", _ESTIMATORS[results._settings.estimator]),
        ("Status:", results.status),
        ("Covariance Type:", results.cov_type),
        ("Log-Likelihood:", f"{results.llf:.3f}"),
    ]
    if results.df_model:
        test, pvalue = "LLR", results.llr_pvalue
        if np.isnan(pvalue) and (results.cov_type != "nonrobust" or not results.k_constant):
            test, pvalue = "Wald", hypotheses.slopes_pvalue(results)
        left += [("LL-Null:", f"{results.llnull:.3f}"), (f"{test} p-value:", f"{pvalue:.4g}")]
    left += [("AIC:", f"{results.aic:.3f}"), ("BIC:", f"{results.bic:.3f}")]
    more = {"Clusters:": results._settings.clusters} if results._settings.clusters else {}
    degrees = {"Df Model:": results.df_model, "Df Residuals:": results.df_resid}
    return left, _counts(model) + [(name, f"{n:.0f}") for name, n in (more | degrees).items()]


def _counts(model: CensoredModel) -> list[tuple[str, str]]:
    outline = model._outline
    kinds = {
        name.capitalize(): n
        for k, (name, n) in enumerate(zip(KIND_NAMES, outline.kinds))
        if n or k < OPEN
    }
    rare = {
        "Left-truncated": outline.left_truncated,
        "Right-truncated": outline.right_truncated,
        "Zero-weight rows": outline.weightless,
    }
    counts = {
        "No. Observations": model.nobs,
        **kinds,
        **{name: n for name, n in rare.items() if n},
        "Dropped rows": outline.dropped,
    }
    return [(f"{name}:", f"{n:.0f}") for name, n in counts.items()]


def _model_notes(model: CensoredModel) -> list[str]:
    links = [f"{p.name} ({p.link.name})" for p in model._family.parameters]
    notes = [f"Links: {', '.join(links)}. The main formula drives {model._family.names[0]}."]
    if settings := model.fixed | model._options:
        notes.append("Fixed: " + ", ".join(f"{k} = {v:g}" for k, v in settings.items()) + ".")
    if model.scheme is not None:
        notes.append(f"Scheme: {model.scheme!r}.")
    if model._outline.in_days:
        notes.append("Durations are measured in days.")
    if model._outline.sampling:
        notes.append(
            "Sampling weights are scaled to a mean of 1; the likelihood is a pseudo-likelihood."
        )
    return [*notes, *getattr(model._outline, "notes", ())]


def _notes(results: CensoredResults) -> list[str]:
    model, how = results.model, results._settings
    notes = _model_notes(model)
    if not model._family.regular and "threshold" not in model.fixed:
        pivoted = any(pivot.threshold for pivot in results._pivots)
        source = (
            "Its limits are from an F pivot." if pivoted else "For limits, use method='boot-t'."
        )
        notes.append(f"The threshold is not regular, and has no Wald statistics. {source}")
    if not parameters.why_no_ratios(model, "time") and (caution := parameters.uneven_ratios(model)):
        notes.append(caution)
    if results.k_constr:
        notes.append(f"Constraints: {'; '.join(results._constraints.describe(model.exog_names))}.")
    if "two_way_clipped" in how.details:
        notes.append("Rows are clustered in two ways; the count is that of the way with fewer.")
    if how.details.get("two_way_clipped"):
        notes.append("That covariance had negative eigenvalues, which are set to 0.")
    if how.estimator != "mle":
        notes.append("These estimates do not maximise the likelihood, so AIC and BIC do not hold.")
    if "trace" in how.details and how.method != "newton":
        notes.append(f"Found by {how.method} in {len(how.details['trace']) - 1} iterations.")
    if "sure_to_converge" in how.details:
        holds = "holds" if how.details["sure_to_converge"] else "does not hold"
        notes.append(f"The condition under which this iteration is sure to converge {holds}.")
    if results.status != "converged":
        notes.append(results._status_note())
    return notes


def _wrapped(notes: list[str]) -> list[str]:
    return [line for note in notes for line in textwrap.wrap(note, 78, break_on_hyphens=False)]


@warning_once(FailedFitWarning)
def _tables(results: CensoredResults, xname: Any, alpha: float) -> list[pd.DataFrame]:
    """The coefficients; the parameters that all rows share; time and hazard ratios."""
    names = results.model.exog_names
    if xname is not None and len(xname) != len(names):
        raise ValueError(f"xname must have {len(names)} names, one for each of {names}.")
    letter, ends = "t" if results.use_t else "z", [f"[{alpha / 2:g}", f"{1 - alpha / 2:g}]"]
    model, failed = results.model, results.status == "failed"
    limits = np.full((len(names), 2), np.nan) if failed else results.conf_int(alpha)
    values = np.column_stack(
        [results.params, results.bse, results.tvalues, results.pvalues, limits]
    )
    tables = [pd.DataFrame(values, names, ["coef", "std err", letter, f"P>|{letter}|", *ends])]
    if not failed and (names_shared := parameters.shared_names(model)):
        shared = results.parameters(alpha=alpha).loc[names_shared]
        tables.append(shared.set_axis(["estimate", "std err", *ends], axis=1))
    for kind in ("time", "hazard"):
        slopes = model.df_model or (kind == "hazard" and model._family.hazard_factor is not None)
        if slopes and not (failed or parameters.why_no_ratios(model, kind)):
            table = parameters.ratios(model, kind, results._limits("wald", {}), alpha)
            tables.append(table.set_axis([f"{kind} ratio", "std err", *ends], axis=1))
    renamed = dict(zip(names, names if xname is None else xname))
    return [table.rename(index=renamed).rename_axis(index=None, columns=None) for table in tables]


def _formatted(table: pd.DataFrame) -> list[list[str]]:
    short = dict.fromkeys(["z", "t", "P>|z|", "P>|t|", "r_hat"], "{:.3f}".format) | {
        "ess": "{:.0f}".format
    }
    return [
        [short.get(name, _number)(x) for name, x in zip(table, row)] for row in table.to_numpy()
    ]


def summary(
    results: CensoredResults, yname: str | None, xname: Any, title: str | None, alpha: float
) -> Summary:
    """The summary in the style of ``statsmodels.iolib.summary``."""
    title = title or f"{type(results.model).__name__} Regression Results"
    return _render(title, *_facts(results, yname), _tables(results, xname, alpha), _notes(results))


def posterior_summary(
    model: CensoredModel, facts: list[Any], table: pd.DataFrame, notes: list[str]
) -> Summary:
    """The summary of a posterior, in the same style."""
    name = type(model).__name__
    left = [("Dep. Variable:", model.endog_names), ("Model:", name), *facts]
    return _render(f"{name} Posterior", left, _counts(model), [table], _model_notes(model) + notes)


def _render(
    title: str, left: list[Any], right: list[Any], tables: list[pd.DataFrame], notes: list[str]
) -> Summary:
    size = max(len(left), len(right))
    left, right = (side + [("", "")] * (size - len(side)) for side in (left, right))

    def fill(out: Summary, text: Text) -> Any:
        cells = [[text(a[1]), f"  {b[0]:<21}", b[1]] for a, b in zip(left, right)]
        top = SimpleTable(
            cells,
            stubs=[a[0] for a in left],
            title=text(title),
            txt_fmt=fmt_2cols
            | {"data_fmts": ["%s"], "data_aligns": "rlr", "colwidths": [18, 19, 22, 10]},
        )
        out.tables.append(top)
        for table in tables:
            if len(table):
                stubs = [text(name) for name in table.index]
                out.tables.append(
                    SimpleTable(_formatted(table), list(table.columns), stubs, txt_fmt=fmt_params)
                )
        out.add_extra_txt([text(note) for note in _wrapped(notes)])
        return out

    shown = fill(_Summary(), str)
    shown.hidden = fill(Summary(), _hide)
    return shown


def second_summary(
    results: CensoredResults,
    yname: str | None,
    xname: Any,
    title: str | None,
    alpha: float,
    float_format: str,
) -> summary2.Summary:
    """The summary in the style of ``statsmodels.iolib.summary2``."""
    left, right = _facts(results, yname)
    tables, notes = _tables(results, xname, alpha), _notes(results)
    tables[0] = tables[0].rename(columns={"coef": "Coef.", "std err": "Std.Err."})

    def fill(out: summary2.Summary, text: Text) -> Any:
        out.add_dict({key: text(value) for key, value in left + right})
        for table in tables:
            if len(table):
                out.add_df(table.rename(index=text), float_format=float_format)
        out.add_title(text(title or f"Results: {type(results.model).__name__}"))
        for note in _wrapped(notes):
            out.add_text(text(note))
        return out

    shown = fill(_Summary2(), str)
    shown.hidden = fill(summary2.Summary(), _hide)
    return shown
