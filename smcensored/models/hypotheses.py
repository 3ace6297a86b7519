"""Wald tests over the coefficients of every formula, and the likelihood-ratio test."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import patsy
from scipy import stats
from statsmodels.stats.contrast import ContrastResults, MultiCompResult, WaldTestResults
from statsmodels.stats.multitest import multipletests
from statsmodels.tools.sm_exceptions import InvalidTestWarning

from smcensored._errors import quiet, warn
from smcensored._types import Array
from smcensored.data.formula import Encoder

if TYPE_CHECKING:
    from smcensored.models.results import CensoredResults


def _constraints(results: CensoredResults, r_matrix: Any, cov_p: Any) -> tuple[Array, Array, Array]:
    """The contrasts' values, their values under the hypothesis, and their covariance."""
    parsed = patsy.DesignInfo(results.model.exog_names).linear_constraint(r_matrix)
    root = results._estimate.factor(parsed.coefs, testing=True)
    covariance = root @ root.T if cov_p is None else results.cov_params(parsed.coefs, cov_p=cov_p)
    return parsed.coefs @ results._estimate.params, parsed.constants[:, 0], covariance


@quiet
def t_test(
    results: CensoredResults, r_matrix: Any, cov_p: Any, use_t: bool | None
) -> ContrastResults:
    effect, stated, covariance = _constraints(results, r_matrix, cov_p)
    error = np.sqrt(np.diag(covariance))
    shared = {"effect": effect, "sd": error, "df_denom": results.df_resid_inference}
    if results.use_t if use_t is None else use_t:
        return ContrastResults(t=(effect - stated) / error, **shared)
    out = ContrastResults(statistic=(effect - stated) / error, distribution="norm", **shared)
    out.pvalue = 2 * stats.norm.sf(np.abs(np.squeeze(out.statistic)))
    return out


@quiet
def wald_test(
    results: CensoredResults,
    r_matrix: Any,
    cov_p: Any,
    invcov: Any,
    use_f: bool | None,
    df: int | None,
    scalar: bool,
) -> ContrastResults:
    effect, stated, covariance = _constraints(results, r_matrix, cov_p)
    gap, error, rank = effect - stated, np.sqrt(np.diag(covariance)), len(effect)
    if invcov is not None:
        statistic = gap @ invcov @ gap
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
    if results.use_t if use_f is None else use_f:
        return ContrastResults(F=value / rank, df_denom=results.df_resid_inference, df_num=rank)
    return ContrastResults(
        chi2=value, df_denom=rank, statistic=value, distribution="chi2", distargs=(rank,)
    )


def _terms(results: CensoredResults) -> Iterator[tuple[str, slice, Any, str]]:
    """Each term's full name, its coefficients, its design and its name there."""
    model, start = results.model, 0
    for k, (parameter, design) in enumerate(zip(model._family.names, model._outline.designs)):
        if k not in model._held:
            for name, (a, b) in design.spans.items():
                yield (
                    (f"{parameter}_{name}" if k else name),
                    slice(start + a, start + b),
                    design,
                    name,
                )
            start += len(design.names)


def wald_test_terms(
    results: CensoredResults, skip_single: bool, extra: Any, combine: Any
) -> WaldTestResults:
    identity = np.eye(results.model.nparams)
    terms = [(name, identity[span]) for name, span, _, _ in _terms(results)]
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
        test = results.wald_test(matrix)
        degrees = [int(test.df_num), test.df_denom] if results.use_t else [int(test.df_denom)]
        rows.append([test.statistic, float(test.pvalue), *degrees])
    names = ["statistic", "pvalue", "df_constraint", "df_denom"][: 3 + results.use_t]
    table = pd.DataFrame(rows, [name for name, _ in tests], names)
    return WaldTestResults(None, "F" if results.use_t else "chi2", None, table=table)


def t_test_pairwise(
    results: CensoredResults, term: str, method: Any, alpha: float, labels: Any
) -> MultiCompResult:
    factors = {}
    for name, span, design, code in _terms(results):
        codes = [e.code for e in design.expressions] if isinstance(design, Encoder) else []
        if code in codes and design.levels[codes.index(code)] is not None:
            i = codes.index(code)
            coding = next(p[0][1] for p in design.products if len(p) == 1 and p[0][0] == i)
            factors[name] = span, design.levels[i], coding
    if term not in factors:
        raise ValueError(f"{term!r} is not a factor of the model; the factors are {list(factors)}.")
    span, levels, coding = factors[term]
    if labels is not None and len(labels) != len(levels):
        raise ValueError(f"factor_labels must name the {len(levels)} levels {levels}.")
    levels = levels if labels is None else list(labels)
    pairs = list(itertools.combinations(range(len(levels)), 2))
    contrasts = np.zeros((len(pairs), results.model.nparams))
    contrasts[:, span] = [coding[b] - coding[a] for a, b in pairs]
    names = [f"{levels[b]}-{levels[a]}" for a, b in pairs]
    frame = results.t_test(contrasts).summary_frame(xname=names, alpha=alpha)
    tested = frame.iloc[:, 3].dropna()
    for name in [method] if isinstance(method, str) else method:
        adjusted = multipletests(tested, alpha, name)[1] if len(tested) else []
        frame[f"pvalue-{name}"] = pd.Series(adjusted, tested.index, dtype=float)
        frame[f"reject-{name}"] = frame[f"pvalue-{name}"] <= alpha
    return MultiCompResult(
        result_frame=frame,
        contrasts=contrasts,
        term=term,
        contrast_labels=names,
        term_encoding_matrix=coding,
    )


def check_comparable(first: CensoredResults, second: CensoredResults) -> None:
    """Refuse two results whose likelihoods are not of the same observations."""
    if not math.isclose(first._fingerprint, second._fingerprint, rel_tol=1e-12):
        raise ValueError(
            f"The results were fitted to different data ({first.nobs:,} and {second.nobs:,} "
            "units), so their likelihoods cannot be compared. Missing values may have dropped "
            "different rows, or only one may have truncation, weights or a transformed response."
        )
    if first.model._family.joint != second.model._family.joint:
        raise ValueError(
            "One likelihood includes the censoring times and the other does not, so they cannot "
            "be compared."
        )
    if {first._settings.estimator, second._settings.estimator} != {"mle"}:
        raise ValueError("Likelihoods can be compared only at their maxima: use estimator='mle'.")


def _threshold_size(results: CensoredResults) -> int:
    model = results.model
    free = not model._family.regular and "threshold" not in model.fixed
    return len(model._outline.designs[-1].names) * free


def compare_lr_test(
    full: CensoredResults, restricted: CensoredResults
) -> tuple[float, float, float]:
    check_comparable(full, restricted)
    statistic, degrees = 2 * (full.llf - restricted.llf), restricted.df_resid - full.df_resid
    if "failed" in (full.status, restricted.status):
        raise ValueError("A fit that did not converge has no likelihood ratio.")
    if degrees <= 0 or statistic < -1e-6:
        raise ValueError(
            "The models are not nested this way. Call full.compare_lr_test(restricted), where the "
            "restricted model has fewer parameters and no higher a likelihood."
        )
    if not full.model._family.regular and _threshold_size(full) != _threshold_size(restricted):
        raise ValueError(
            "The likelihood ratio of a threshold is not chi-square. Use conf_int(method='boot-t')."
        )
    if full.model._outline.sampling or full.cov_type != "nonrobust":
        warn(
            "The likelihood-ratio test assumes independent rows and the right model, which robust "
            "errors and sampling weights do not. Use wald_test.",
            InvalidTestWarning,
        )
    statistic = max(statistic, 0.0)
    return statistic, float(stats.chi2.sf(statistic, degrees)), degrees
