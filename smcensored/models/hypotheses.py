"""Wald, score and likelihood-ratio tests of the coefficients of every formula."""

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

from smcensored._errors import DataError, NotNestedWarning, quiet, warn
from smcensored._types import Array
from smcensored.data.formula import Encoder
from smcensored.inference import nesting, score
from smcensored.inference.constraints import cancelled
from smcensored.likelihood.basis import Collinear
from smcensored.likelihood.build import make_likelihood
from smcensored.likelihood.preconditioner import Preconditioner
from smcensored.likelihood.problem import Predictor, Problem, linear
from smcensored.models import parameters
from smcensored.models.robust import choose_covariance

if TYPE_CHECKING:
    from smcensored.models.results import CensoredResults


def _constraints(results: CensoredResults, r_matrix: Any, cov_p: Any) -> tuple[Array, Array, Array]:
    """The contrasts' values, their values under the hypothesis, and their covariance."""
    results._caution()
    parsed = patsy.DesignInfo(results.model.exog_names).linear_constraint(r_matrix)
    root = results._estimate.factor(parsed.coefs, testing=True)
    if results.k_constr:  # what the constraints of the fit settle cannot be tested
        root[~cancelled(parsed.coefs, results._constraints.basis).any(1)] = np.nan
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
    results: CensoredResults, skip_single: bool, extra: Any, combine: Any, scalar: bool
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
        rows.append(
            [
                test.statistic if scalar else np.array([[test.statistic]]),
                float(test.pvalue),
                *degrees,
            ]
        )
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


def slopes_pvalue(results: CensoredResults) -> float:
    """The p-value of the Wald test that the main formula needs no more than its constant."""
    model, free = results.model, results._constraints.free
    main = free[free < model.nparams - model.k_extra]
    rows, constant = np.eye(model.nparams), np.intersect1d(main, model._outline.constant)
    if results.k_constant:
        rows[constant] -= rows[constant[0]]
        main = main[main != constant[0]]
    if results.status == "failed" or 0 < results._settings.clusters <= len(main):
        return np.nan
    return float(results.wald_test(rows[main]).pvalue)


def _fitted_rows(results: CensoredResults, columns: Any) -> Array:
    """Columns given for the rows of the data, or for the fitted ones, at the fitted rows."""
    sample = results.model._sample
    if columns is None:
        return np.empty((len(sample.index), 0))
    labelled = isinstance(columns, pd.Series | pd.DataFrame) and results.model._outline.labelled
    if labelled and not any(map(columns.index.equals, (sample.full_index, sample.index))):
        columns = columns.reindex(sample.index)
    try:
        matrix = pd.DataFrame(columns).to_numpy(float, na_value=np.nan)
    except (TypeError, ValueError):
        raise DataError("exog_extra must be columns of numbers; code factors as dummies.") from None
    if len(matrix) == len(sample.full_index) and sample.positions is not None:
        matrix = matrix[sample.positions]
    if len(matrix) != len(sample.index) or not np.isfinite(matrix).all():
        raise DataError(
            f"exog_extra needs finite values for the {len(sample.index):,} fitted rows."
        )
    return matrix


@quiet
def score_test(
    results: CensoredResults,
    extra: Any,
    params: Any,
    r_matrix: Any,
    degrees: int | None,
    hypothesis: str,
    cov_type: str | None,
    cov_kwds: Any,
) -> tuple[Any, ...]:
    model, constraints, sandwich = results.model, results._constraints, results._sandwich
    problem = model._problem
    if cov_type is not None or cov_kwds:
        kind, options = cov_type or results.cov_type, dict(cov_kwds or {})
        kept, sandwich = choose_covariance(model, kind, options, results.k_constr)
        if kept is not model:
            raise DataError("groups has missing values. Give it to fit, which drops those rows.")
    if sandwich is not None and problem.family.kinked:
        raise ValueError("A density with a corner has no robust score test. Use wald_test.")
    point = results._estimate.params if params is None else model._vector(params)
    if extra is not None:
        if r_matrix is not None or degrees is not None:
            raise ValueError("exog_extra cannot be given with r_matrix or k_constraints.")
        problem, extra = (
            constraints.problem(problem),
            extra if isinstance(extra, tuple) else [extra],
        )
        if len(extra) > len(problem.predictors):
            raise ValueError(f"exog_extra has more entries than {problem.family.names}.")
        pairs = [
            (p, _fitted_rows(results, columns))
            for p, columns in itertools.zip_longest(problem.predictors, extra)
        ]
        added = np.concatenate([np.arange(p.width + x.shape[1]) >= p.width for p, x in pairs])
        wider = [Predictor(np.hstack([p.dense, x]), p.offset) for p, x in pairs]
        problem, identity = Problem(problem.family, problem.rows, wider), np.eye(len(added))
        point, contrasts = point[constraints.free] @ identity[~added], identity[added]
    elif r_matrix is not None:
        contrasts = patsy.DesignInfo(model.exog_names).linear_constraint(r_matrix).coefs
    elif degrees and not constraints and sandwich is None and hypothesis == "joint":
        contrasts = np.eye(model.nparams)
    else:
        contrasts = constraints.coefs
    if not len(contrasts) or (extra is None and params is None and not constraints):
        raise ValueError(
            "score_test needs exog_extra, the results of fit_constrained, or params_constrained "
            "with r_matrix."
        )
    try:
        likelihood = make_likelihood(problem, Preconditioner(problem))
    except Collinear:
        raise DataError("exog_extra is collinear with the columns of the model.") from None
    value, covariance = score.efficient_score(likelihood, point, contrasts, sandwich)
    if hypothesis == "joint":
        return score.joint(value, covariance, degrees or len(contrasts))
    z = value / np.sqrt(np.diag(covariance))
    return z, 2 * stats.norm.sf(np.abs(z))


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


def _same_rows(first: CensoredResults, second: CensoredResults) -> tuple[Array, Array] | None:
    """The positions that pair the rows in use of two fits; None if they cannot be paired."""
    if first.model._kept is None or second.model._kept is None:
        return None
    a, b = first.model._sample, second.model._sample
    i, j = np.flatnonzero(a.rows.counts), np.flatnonzero(b.rows.counts)
    if not a.index[i].equals(b.index[j]) and (
        not b.index.is_unique or ((j := b.index.get_indexer(a.index[i])) < 0).any()
    ):
        return None
    same = np.array_equal(a.rows.upper[i], b.rows.upper[j]) and np.array_equal(
        a.rows.lower[i].clip(0), b.rows.lower[j].clip(0)
    )
    return (i, j) if same else None


def _why_not_nested(full: CensoredResults, restricted: CensoredResults) -> str | None:
    large, small, fits = full.model, restricted.model, (full, restricted)
    held, own = (f._constraints.predictors(parameters.at_means(f.model)) for f in fits)
    eta = np.ravel(linear(parameters.at_means(small), restricted._estimate.params))
    moving = [j for j, p in enumerate(own) if p.width or j == 0]
    family = small._family
    if type(large) is type(small) and large._options == small._options:
        family = large._family
    how = nesting.embedding(large._family, held, family, eta, moving)
    if how is None:
        return f"this {type(small).__name__} is not a case of this {type(large).__name__}"
    if rows := _same_rows(full, restricted):
        wide, narrow = (
            f._constraints.predictors([p.take(i) for p in f.model._problem.predictors])
            for f, i in zip(fits, rows)
        )
        nested = nesting.designs_nested(wide, narrow, how)
        return None if nested else "the larger one's terms and fixed values cannot give the other's"
    # With no rows to compare, a covariate must at least be named in the right formula.
    names = [parameters.covariates(design) for design in large._outline.designs]
    for j, design in enumerate(small._outline.designs):
        for k in range(len(names)) if how.slopes is None else np.flatnonzero(how.slopes[:, j]):
            known = names if how.slopes is None else [names[k]]
            if own[j].width and how.slopes is not None and not held[k].width:
                return f"the larger one holds {large._family.names[k]} fixed"
            lacking = (parameters.covariates(design) or set()).difference(*filter(None, known))
            if lacking and None not in known:
                return f"judged by names, the larger one lacks {sorted(lacking)}"
    return None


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
    if reason := _why_not_nested(full, restricted):
        warn(
            f"The models are not nested: {reason}. The p-value does not hold; use compare.",
            NotNestedWarning,
        )
    statistic = max(statistic, 0.0)
    return statistic, float(stats.chi2.sf(statistic, degrees)), degrees
