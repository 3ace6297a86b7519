"""Wald statistics and tests of the coefficients of every formula."""

from __future__ import annotations

import itertools
from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd
from scipy import stats
from statsmodels.stats.contrast import ContrastResults, WaldTestResults
from statsmodels.stats.multitest import multipletests
from statsmodels.tools.sm_exceptions import InvalidTestWarning

from smcensored._errors import quiet, warn
from smcensored._types import Array, ArrayLike, Hypothesis
from smcensored.data.formulas.encoder import Encoder
from smcensored.data.sample import Design
from smcensored.fitting.fit import Fit
from smcensored.inference.constraints import cancelled
from smcensored.postestimation.hypotheses.contrast_results import PairwiseResults, TTestResults
from smcensored.specification.contrasts import by_name, linear_constraint


def cov_factor(fit: Fit) -> Array:
    """The factor of the covariance, NaN for a coefficient that has no variance."""
    fit.warn_if_failed()
    if fit.status == "converged" and not fit.regularity.bound_by_data.any():
        return fit.estimate.cov_factor
    return fit.estimate.factor(np.eye(len(fit.params)))


@quiet
def statistics(fit: Fit) -> tuple[Array, Array]:
    """The z or t value of each coefficient, and its p-value."""
    fit.warn_if_failed()
    errors = np.linalg.norm(fit.estimate.factor(np.eye(len(fit.params)), testing=True), axis=1)
    values = np.where(fit.constraints.basis.any(1), fit.params / errors, np.nan)
    values[fit.constraints.free[fit.regularity.without_wald_statistic]] = np.nan
    reference = stats.t(fit.df_inference) if fit.method.use_t else stats.norm
    return values, 2 * reference.sf(np.abs(values))


def covariance(
    fit: Fit,
    r_matrix: Hypothesis,
    column: ArrayLike,
    scale: float | None,
    cov_p: ArrayLike | None,
    other: ArrayLike,
) -> Array:
    """The arguments are those of statsmodels' ``cov_params``."""
    factor = cov_factor(fit)
    if scale is not None and cov_p is not None:
        raise ValueError("scale cannot be given with cov_p.")
    if column is not None and (r_matrix is not None or other is not None):
        raise ValueError("column cannot be given with r_matrix or other.")
    if r_matrix is None and other is not None:
        raise ValueError("other can only be given with r_matrix.")
    scale = 1.0 if scale is None else scale
    if r_matrix is None:
        full = scale * factor @ factor.T if cov_p is None else np.asarray(cov_p)
        if column is None:
            return full
        return full[np.asarray(column)][..., np.asarray(column)]
    sides = r_matrix, r_matrix if other is None else other
    left, right = (np.asarray(by_name(fit.spec.names, side), float) for side in sides)
    if cov_p is not None:
        return left @ np.asarray(cov_p) @ right.T
    return scale * fit.estimate.factor(left) @ fit.estimate.factor(right).T


def _contrasts(
    fit: Fit, r_matrix: Hypothesis, cov_p: ArrayLike | None
) -> tuple[Array, Array, Array]:
    """The contrasts' values, their values under the hypothesis, and their covariance."""
    fit.warn_if_failed()
    parsed = linear_constraint(fit.spec.names, r_matrix)
    factor = fit.estimate.factor(parsed.coefs, testing=True)
    if fit.constraints:  # what the constraints of the fit settle cannot be tested
        factor[~cancelled(parsed.coefs, fit.constraints.basis).any(1)] = np.nan
    covariance = (
        factor @ factor.T if cov_p is None else parsed.coefs @ np.asarray(cov_p) @ parsed.coefs.T
    )
    return parsed.coefs @ fit.params, parsed.constants[:, 0], covariance


@quiet
def t_test(
    fit: Fit, r_matrix: Hypothesis, cov_p: ArrayLike | None = None, use_t: bool | None = None
) -> TTestResults:
    effect, stated, covariance = _contrasts(fit, r_matrix, cov_p)
    error = np.sqrt(np.diag(covariance))
    shared = {"effect": effect, "sd": error, "df_denom": fit.df_inference}
    if fit.method.use_t if use_t is None else use_t:
        return TTestResults(t=(effect - stated) / error, **shared)
    out = TTestResults(statistic=(effect - stated) / error, distribution="norm", **shared)
    out.pvalue = 2 * stats.norm.sf(np.abs(np.squeeze(out.statistic)))
    return out


@quiet
def wald_test(
    fit: Fit,
    r_matrix: Hypothesis,
    cov_p: ArrayLike | None = None,
    invcov: ArrayLike | None = None,
    use_f: bool | None = None,
    df: int | None = None,
    scalar: bool = True,
) -> ContrastResults:
    effect, stated, covariance = _contrasts(fit, r_matrix, cov_p)
    gap, error, rank = effect - stated, np.sqrt(np.diag(covariance)), len(effect)
    if invcov is not None:
        statistic = gap @ np.asarray(invcov) @ gap
    elif not np.all(error > 0):
        statistic = np.nan
    else:
        # As correlations, so that the rank does not depend on the units of the covariates.
        values, vectors = np.linalg.eigh(covariance / np.outer(error, error))
        kept = values > 1e-14 * rank
        statistic = np.sum(((gap / error) @ vectors[:, kept]) ** 2 / values[kept])
        if kept.sum() < rank:
            warn(
                f"The {rank} constraints have a covariance of rank {kept.sum()}.",
                InvalidTestWarning,
            )
        rank = int(kept.sum())
    rank = rank if df is None else df
    value = float(statistic) if scalar else np.array([[statistic]])
    if fit.method.use_t if use_f is None else use_f:
        return ContrastResults(F=value / rank, df_denom=fit.df_inference, df_num=rank)
    return ContrastResults(
        chi2=value, df_denom=rank, statistic=value, distribution="chi2", distargs=(rank,)
    )


def _terms(fit: Fit) -> Iterator[tuple[str, slice, Design, str]]:
    """Each term's full name, its coefficients, its design and its name there."""
    spec = fit.spec
    for k, (design, span) in enumerate(zip(spec.designs, spec.spans)):
        for name, (a, b) in design.spans.items() if span else ():
            yield spec.prefix(k) + name, slice(span.start + a, span.start + b), design, name


def wald_test_terms(
    fit: Fit,
    skip_single: bool,
    extra: Sequence[tuple[str, Array]] | None,
    combine: Sequence[str] | None,
    scalar: bool,
) -> WaldTestResults:
    identity = np.eye(len(fit.spec.names))
    terms = [(name, identity[span]) for name, span, _, _ in _terms(fit)]
    tests = [(name, matrix) for name, matrix in terms if len(matrix) > skip_single]
    for part in combine or []:
        matching = [matrix for name, matrix in terms if part in name]
        if not matching:
            raise ValueError(
                f"No term contains {part!r}; the terms are {[name for name, _ in terms]}."
            )
        tests.append((part, np.vstack(matching)))
    tests += list(extra or [])
    rows = []
    for _, matrix in tests:
        test = wald_test(fit, matrix)
        degrees = [int(test.df_num), test.df_denom] if fit.method.use_t else [int(test.df_denom)]
        statistic = test.statistic if scalar else np.array([[test.statistic]])
        rows.append([statistic, float(test.pvalue), *degrees])
    names = ["statistic", "pvalue", "df_constraint", "df_denom"][: 3 + fit.method.use_t]
    table = pd.DataFrame(rows, [name for name, _ in tests], names)
    return WaldTestResults(None, "F" if fit.method.use_t else "chi2", None, table=table)


def t_test_pairwise(
    fit: Fit, term: str, method: str | Sequence[str], alpha: float, labels: Sequence[str] | None
) -> PairwiseResults:
    factors = {}
    for name, span, design, code in _terms(fit):
        if not isinstance(design, Encoder):
            continue
        for i, (expression, levels) in enumerate(zip(design.expressions, design.levels)):
            if expression.code == code and levels is not None:
                coding = next(p[0][1] for p in design.products if len(p) == 1 and p[0][0] == i)
                factors[name] = span, levels, np.asarray(coding, float)
    if term not in factors:
        raise ValueError(f"{term!r} is not a factor of the model; the factors are {list(factors)}.")
    span, levels, coding = factors[term]
    if labels is not None and len(labels) != len(levels):
        raise ValueError(f"factor_labels must name the {len(levels)} levels {levels}.")
    levels = levels if labels is None else list(labels)
    pairs = list(itertools.combinations(range(len(levels)), 2))
    contrasts = np.zeros((len(pairs), len(fit.spec.names)))
    contrasts[:, span] = [coding[b] - coding[a] for a, b in pairs]
    names = [f"{levels[b]}-{levels[a]}" for a, b in pairs]
    tests = t_test(fit, contrasts)
    frame = tests.summary_frame(xname=names, alpha=alpha)
    tested = frame.iloc[:, 3].dropna()
    for name in [method] if isinstance(method, str) else method:
        adjusted = multipletests(tested, alpha, name)[1] if len(tested) else []
        frame[f"pvalue-{name}"] = pd.Series(adjusted, tested.index, dtype=float)
        frame[f"reject-{name}"] = frame[f"pvalue-{name}"] <= alpha
    out = PairwiseResults(
        result_frame=frame,
        contrasts=contrasts,
        term=term,
        contrast_labels=names,
        term_encoding_matrix=coding,
    )
    out._tests, out._alpha = tests, alpha
    return out


def slopes_pvalue(fit: Fit) -> float:
    """The p-value of the Wald test that the main formula needs no more than its constant."""
    main, rows = np.array(fit.main, int), np.eye(len(fit.params))
    for own in filter(None, fit.constants):
        constant = np.intersect1d(main, own)
        rows[constant] -= rows[constant[0]]
        main = main[main != constant[0]]
    if fit.status == "failed" or 0 < fit.method.clusters <= len(main):
        return np.nan
    return float(wald_test(fit, rows[main]).pvalue)
