"""The printed summaries, in which a column's name stays text in HTML and LaTeX."""

from __future__ import annotations

import html
import textwrap
from collections.abc import Callable, Sequence
from typing import Any, get_args

import numpy as np
import pandas as pd
from statsmodels.iolib import summary2
from statsmodels.iolib.summary import Summary
from statsmodels.iolib.tableformatting import fmt_2cols, fmt_params

from smcensored._errors import FailedFitWarning, warning_once
from smcensored.data.rows import KIND_NAMES, OPEN, count_events
from smcensored.distributions.links import IDENTITY, Effect
from smcensored.fitting.fit import Fit
from smcensored.inference.intervals.automatic import WALD_EVENTS, wald_misses
from smcensored.inference.intervals.confidence_limits import SIMULATING, Intervals
from smcensored.inference.intervals.pvalues import pvalues
from smcensored.inference.targets.target import Contrasts
from smcensored.postestimation import parameters, ratios
from smcensored.postestimation.hypotheses import likelihood_ratio, wald
from smcensored.postestimation.spreadsheets import CsvSummary, CsvTable
from smcensored.specification.keyword_errors import refuse_unknown
from smcensored.specification.record import Specification
from smcensored.specification.submodels import submodels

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
    "mps": "Product of Spacings",
    "ls": "Least Squares",
    "wls": "Weighted Least Squares",
}
Text = Callable[[object], str]
Facts = list[tuple[str, str]]  # a label and its value


def _hide(text: object) -> str:
    return str(text).translate(_HIDE)


class _Escaping:
    """Renders markup from ``hidden``, a twin summary whose names have no special characters."""

    hidden: Summary | summary2.Summary

    def as_html(self) -> str:
        return str(self.hidden.as_html().translate(_TO_HTML))

    def as_latex(self, *args: Any, **kwargs: Any) -> str:
        return str(self.hidden.as_latex(*args, **kwargs).translate(_TO_LATEX))


class _Summary(_Escaping, CsvSummary):
    pass


class _Summary2(_Escaping, summary2.Summary):
    pass


@warning_once(FailedFitWarning)  # the summary says so itself
def _intervals(fit: Fit, method: str, options: dict[str, Any]) -> Intervals:
    known = ["alpha", "method", "time", "reps", "rng", "n_jobs", "progress"]
    refuse_unknown("summary", options, known)
    return fit.intervals(method, **options)


def _number(x: float) -> str:
    """Four decimals, or four digits where those would show nothing or too much."""
    return f"{x:.4f}" if x == 0 or 1e-3 <= abs(x) < 1e6 else f"{x:.3e}"


@warning_once(FailedFitWarning)  # the summary says so itself
def _facts(fit: Fit, yname: str | None) -> tuple[Facts, Facts]:
    spec = fit.spec
    left = [
        ("Dep. Variable:", yname or spec.outline.response),
        ("Model:", spec.title),
        ("Method:", _ESTIMATORS[fit.method.estimator]),
        ("Status:", fit.status),
        ("Covariance Type:", fit.method.cov_type),
        ("Log-Likelihood:", f"{fit.estimate.llf:.3f}"),
    ]
    if fit.df_model:
        test, pvalue = "LLR", likelihood_ratio.null_test(fit)[1]
        if np.isnan(pvalue) and (fit.method.cov_type != "nonrobust" or not fit.nests_null):
            test, pvalue = "Wald", wald.slopes_pvalue(fit)
        left += [("LL-Null:", f"{fit.llnull:.3f}"), (f"{test} p-value:", f"{pvalue:.4g}")]
    left += [(f"{c}:", f"{likelihood_ratio.criterion(fit, c):.3f}") for c in ("AIC", "BIC")]
    more = {"Clusters:": fit.method.clusters} if fit.method.clusters else {}
    degrees = {"Df Model:": fit.df_model, "Df Residuals:": fit.df_resid}
    return left, _counts(spec) + [(name, f"{n:.0f}") for name, n in (more | degrees).items()]


def _counts(spec: Specification) -> Facts:
    outline = spec.outline
    kinds = {
        name.capitalize(): n
        for k, (name, n) in enumerate(zip(KIND_NAMES, outline.kinds))
        if n or k < OPEN
    }
    rare = {
        "No. Groups": outline.groups,
        "Left-truncated": outline.left_truncated,
        "Right-truncated": outline.right_truncated,
        "Zero-weight rows": outline.weightless,
    }
    counts = {
        "No. Observations": spec.nobs,
        **kinds,
        **{name: n for name, n in rare.items() if n},
        "Dropped rows": outline.dropped,
    }
    return [(f"{name}:", f"{n:.0f}") for name, n in counts.items()]


def _setting(value: Any) -> str:
    if isinstance(value, str):
        return value
    return f"[{', '.join(map(_setting, value))}]" if np.ndim(value) else f"{value:g}"


def _family_notes(spec: Specification) -> list[str]:
    if spec.family.causes:
        each = [
            f"{c}: {own.title}. {' '.join(_family_notes(own))}" for c, own, _ in submodels(spec)
        ]
        return [*each, *spec.form_notes]
    links = [f"{p.name} ({p.link.name})" for p in spec.family.net.parameters]
    notes = [
        f"Links: {', '.join(links)}. The main formula drives {spec.family.names[spec.family.main]}."
    ]
    stated = {k: spec.options[k] for k in spec.declaration._option_names if k in spec.options}
    if settings := spec.fixed | stated:
        notes.append(
            "Fixed: " + ", ".join(f"{k} = {_setting(v)}" for k, v in settings.items()) + "."
        )
    return [*notes, *spec.form_notes]


def _model_notes(spec: Specification) -> list[str]:
    notes = _family_notes(spec)
    if spec.scheme is not None:
        notes.append(f"Scheme: {spec.scheme!r}.")
    if spec.outline.in_days:
        notes.append("Durations are measured in days.")
    if spec.outline.sampling:
        notes.append(
            "Sampling weights are scaled to a mean of 1; the likelihood is a pseudo-likelihood."
        )
    return [*notes, *spec.outline.notes]


def _interval_notes(fit: Fit, intervals: Intervals) -> list[str]:
    if not intervals.method.startswith("wald"):
        reps = intervals.reps
        drawn = f", from {reps:,} replicates, so no p-value is shown below {2 / (reps + 1):.1g}"
        drawn *= intervals.method in SIMULATING
        return [f"Limits and p-values: method={intervals.method!r}{drawn}.", *intervals.notes]
    if note := fit.regularity.summary_note(any(pivot.threshold for pivot in fit.pivots)):
        return [note]
    events = count_events(fit.spec.outline.kinds)
    if fit.status == "converged" and events < WALD_EVENTS * fit.size:
        return [_wald_caution(fit, events)]
    return []


def _wald_caution(fit: Fit, events: float) -> str:
    """How far off Wald limits may be with this many events, and what to call if anything helps."""
    typical, worst = wald_misses(events / fit.size)
    text = (
        f"Wald limits are approximate with {events:.0f} event{'s' * (events != 1)} for {fit.size} "
        f"coefficient{'s' * (fit.size != 1)}. In simulations of about this size, a limit that "
        f"should miss 2.5% of the time missed up to {typical:.0f}% in a typical model, and "
        f"{worst:.0f}% in the worst."
    )
    if "two_way_clipped" in fit.method.details:  # only Wald limits can be had
        return text
    return f"{text} For more accurate limits, use summary(method='auto') with the data in memory."


def _worded(text: str, time: bool) -> str:
    """A response that is no time has plain ratios."""
    return text if time else text.replace("time ratio", "ratio")


def _effects_shown(fit: Fit) -> list[Effect]:
    """The kinds of ratio that the summary has a table of."""
    spec = fit.spec
    if not spec.has_covariates or fit.status == "failed":
        return []
    # Odds ratios are shown for a model that is stated in them.
    in_odds = any(spec.family.parameters[k].effect == "odds" for k in spec.family.mains)
    return [kind for kind in get_args(Effect)[: 2 + in_odds] if not ratios.why_none(spec, kind)]


def _parameters_shown(spec: Specification) -> list[str]:
    """The parameters that all rows share, less a run of them that would repeat the coefficients.

    A parameter with the identity link is its own coefficient. If a distribution has only one, such
    as the normal's mean, it stays, so that the table describes the whole distribution.
    """
    repeated = set()
    for label, own, _ in submodels(spec):
        names = [p.name for p in own.family.net.parameters if p.link is IDENTITY]
        if len(names) > 1:
            repeated |= {f"{label}_{name}" if label else name for name in names}
    return [name for name in parameters.shared_names(spec) if name not in repeated]


def _notes(fit: Fit, intervals: Intervals, time: bool) -> list[str]:
    spec, how = fit.spec, fit.method
    notes = _model_notes(spec) + _interval_notes(fit, intervals)
    if caution := ratios.uneven_caution(spec):
        notes.append(caution)
    for effect in _effects_shown(fit):
        if bases := ratios.bases(spec, effect):
            notes.append(ratios.basis_note(bases, effect))
            break
    if "not_monotone" in how.details:
        notes.append(how.details["not_monotone"])
    for name, statistic, pvalue in likelihood_ratio.boundary_tests(fit):
        notes.append(
            f"Likelihood-ratio test of {name} = 0, on the boundary: {statistic:.3f}, "
            f"p = {pvalue:.4g}."
        )
    if "caution" in how.details:
        notes.append(how.details["caution"])
    if fit.constraints:
        notes.append(f"Constraints: {'; '.join(fit.constraints.describe(spec.names))}.")
    if "two_way_clipped" in how.details:
        notes.append("Rows are clustered in two ways; the count is that of the way with fewer.")
    if how.details.get("two_way_clipped"):
        notes.append("That covariance had negative eigenvalues, which are set to 0.")
    if how.estimator != "mle":
        notes.append("These estimates do not maximise the likelihood, so AIC and BIC do not hold.")
        if np.isnan(fit.estimate.cov_factor).all():
            notes.append("They have no standard errors. For limits, use method='boot-p'.")
    if "trace" in how.details and how.algorithm != "newton":
        notes.append(f"Found by {how.algorithm} in {len(how.details['trace']) - 1} iterations.")
    if "sure_to_converge" in how.details:
        holds = "holds" if how.details["sure_to_converge"] else "does not hold"
        notes.append(f"The condition under which this iteration is sure to converge {holds}.")
    if fit.status != "converged":
        notes.append(fit.status_note)
    return [_worded(note, time) for note in notes]


def _wrapped(notes: list[str]) -> list[str]:
    return [line for note in notes for line in textwrap.wrap(note, 78, break_on_hyphens=False)]


@warning_once(FailedFitWarning)
def _tables(
    fit: Fit, xname: Sequence[str] | None, alpha: float, intervals: Intervals, time: bool
) -> list[pd.DataFrame]:
    """The coefficients; the parameters that all rows share; time and hazard ratios."""
    names = fit.spec.names
    if xname is not None and len(xname) != len(names):
        raise ValueError(f"xname must have {len(names)} names, one for each of {names}.")
    letter, ends = "t" if fit.method.use_t else "z", [f"[{alpha / 2:g}", f"{1 - alpha / 2:g}]"]
    spec, failed = fit.spec, fit.status == "failed"
    limits = (
        np.full((len(names), 2), np.nan)
        if failed
        else parameters.conf_int(spec, None, intervals, alpha)
    )
    errors = np.linalg.norm(wald.cov_factor(fit), axis=1)
    if failed or intervals.method.startswith("wald"):
        tests = dict(zip([letter, f"P>|{letter}|"], wald.statistics(fit)))
    else:
        tests = {"p-value": pvalues(intervals, Contrasts(np.eye(len(names))), alpha)}
    values = np.column_stack([fit.params, errors, *tests.values(), limits])
    tables = [pd.DataFrame(values, names, ["coef", "std err", *tests, *ends])]
    if not failed and (names_shared := _parameters_shown(spec)):
        shared = parameters.table(spec, None, None, {}, intervals, alpha).loc[names_shared]
        tables.append(shared.set_axis(["estimate", "std err", *ends], axis=1))
    for effect in _effects_shown(fit):
        table = ratios.table(spec, effect, intervals, alpha)
        if len(table := ratios.without_bases(table, ratios.bases(spec, effect))):
            heading = _worded(f"{effect} ratio", time)
            tables.append(table.set_axis([heading, "std err", *ends], axis=1))
    renamed = dict(zip(names, names if xname is None else xname))
    return [table.rename(index=renamed).rename_axis(index=None, columns=None) for table in tables]


def _formatted(table: pd.DataFrame) -> list[list[str]]:
    short = dict.fromkeys(["z", "t", "P>|z|", "P>|t|", "p-value", "r_hat"], "{:.3f}".format)
    short["ess"] = "{:.0f}".format
    formats = [short.get(name, _number) for name in table]
    return [[form(x) for form, x in zip(formats, row)] for row in table.to_numpy()]


def summary(
    fit: Fit,
    yname: str | None,
    xname: Sequence[str] | None,
    title: str | None,
    alpha: float,
    method: str,
    time: bool,
    options: dict[str, Any],
) -> Summary:
    """The summary in the style of ``statsmodels.iolib.summary``."""
    title = title or f"{fit.spec.title} Regression Results"
    intervals = _intervals(fit, method, options)
    tables = _tables(fit, xname, alpha, intervals, time)
    return render(title, *_facts(fit, yname), tables, _notes(fit, intervals, time))


def posterior_summary(
    spec: Specification, facts: Facts, table: pd.DataFrame, notes: list[str]
) -> Summary:
    """The summary of a posterior, in the same style."""
    name = spec.title
    left = [("Dep. Variable:", spec.outline.response), ("Model:", name), *facts]
    return render(f"{name} Posterior", left, _counts(spec), [table], _model_notes(spec) + notes)


def render(
    title: str, left: Facts, right: Facts, tables: list[pd.DataFrame], notes: list[str]
) -> Summary:
    size = max(len(left), len(right))
    left, right = (side + [("", "")] * (size - len(side)) for side in (left, right))

    def fill(out: Summary, text: Text) -> Summary:
        cells = [[text(a[1]), f"  {b[0]:<21}", b[1]] for a, b in zip(left, right)]
        top = CsvTable(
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
                    CsvTable(_formatted(table), list(table.columns), stubs, txt_fmt=fmt_params)
                )
        out.add_extra_txt([text(note) for note in _wrapped(notes)])
        return out

    shown = fill(_Summary(), str)
    shown.hidden = fill(Summary(), _hide)
    return shown


def second_summary(
    fit: Fit,
    yname: str | None,
    xname: Sequence[str] | None,
    title: str | None,
    alpha: float,
    float_format: str,
    method: str,
    time: bool,
    options: dict[str, Any],
) -> summary2.Summary:
    """The summary in the style of ``statsmodels.iolib.summary2``."""
    (left, right), intervals = _facts(fit, yname), _intervals(fit, method, options)
    tables, notes = _tables(fit, xname, alpha, intervals, time), _notes(fit, intervals, time)
    tables[0] = tables[0].rename(columns={"coef": "Coef.", "std err": "Std.Err."})

    def fill(out: summary2.Summary, text: Text) -> summary2.Summary:
        out.add_dict({key: text(value) for key, value in left + right})
        for table in tables:
            if len(table):
                out.add_df(table.rename(index=text), float_format=float_format)
        out.add_title(text(title or f"Results: {fit.spec.title}"))
        for note in _wrapped(notes):
            out.add_text(text(note))
        return out

    shown = fill(_Summary2(), str)
    shown.hidden = fill(summary2.Summary(), _hide)
    return shown
