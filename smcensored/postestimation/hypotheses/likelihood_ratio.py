"""Comparing fits by their likelihoods."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np
from scipy import stats
from statsmodels.tools.sm_exceptions import InvalidTestWarning

from smcensored._errors import NotNestedWarning, check_choice, quiet, warn
from smcensored._types import Array
from smcensored.data.sample import covariates
from smcensored.fitting.fit import Fit
from smcensored.inference import nesting
from smcensored.likelihood.problem import linear
from smcensored.specification import combinations

_ROUNDING = 1e-6  # two fits of one maximum give a statistic within this of 0


def check_comparable(first: Fit, second: Fit) -> None:
    """Refuse two results whose likelihoods are not of the same observations."""
    if bool(first.spec.family.causes) != bool(second.spec.family.causes):
        raise ValueError(
            "One likelihood includes the causes of failure and the other does not, so they cannot "
            "be compared."
        )
    if not math.isclose(first.fingerprint, second.fingerprint, rel_tol=1e-12):
        cause = "Missing values may have dropped different rows, or only one may have weights."
        if first.spec.nobs == second.spec.nobs:
            cause = "One may have a transformed response, or other truncation or weights."
        raise ValueError(
            f"The results were fitted to different data ({first.spec.nobs:,} and "
            f"{second.spec.nobs:,} units), so their likelihoods cannot be compared. {cause}"
        )
    if first.spec.family.joint != second.spec.family.joint:
        raise ValueError(
            "One likelihood includes the censoring times and the other does not, so they cannot "
            "be compared."
        )
    if {first.method.estimator, second.method.estimator} != {"mle"}:
        raise ValueError("Likelihoods can be compared only at their maxima: use estimator='mle'.")


def _same_rows(first: Fit, second: Fit) -> tuple[Array, Array] | None:
    """The positions that pair the rows in use of two fits; None if they cannot be paired."""
    if first.spec.kept is None or second.spec.kept is None:
        return None
    a, b = first.spec.sample, second.spec.sample
    i, j = np.flatnonzero(a.rows.counts), np.flatnonzero(b.rows.counts)
    if not a.index[i].equals(b.index[j]) and (
        not b.index.is_unique or ((j := b.index.get_indexer(a.index[i])) < 0).any()
    ):
        return None
    same = np.array_equal(a.rows.upper[i], b.rows.upper[j]) and np.array_equal(
        a.rows.lower[i].clip(0), b.rows.lower[j].clip(0)
    )
    return (i, j) if same else None


def _same_groups(first: Fit, second: Fit, i: Array, j: Array) -> bool:
    """Whether paired rows are grouped alike, if both fits have groups."""
    a, b = first.spec.sample.groups, second.spec.sample.groups
    if a is None or b is None:
        return True
    pairs = np.unique([a.codes[i], b.codes[j]], axis=1)
    return all(len(set(codes)) == len(codes) for codes in pairs)


def _why_not_nested(full: Fit, restricted: Fit) -> str | None:
    large, small, fits = full.spec, restricted.spec, (full, restricted)
    if small.outline.groups not in (0, large.outline.groups):
        return "their groups differ"
    held, own = (f.constraints.predictors(f.spec.at_means)[: len(f.spec.designs)] for f in fits)
    eta = np.ravel(linear(small.at_means, restricted.params)[: len(own)])
    moving = [j for j, p in enumerate(own) if p.width or j in small.family.mains]
    family = small.family.net
    alike = large.options == small.options and large.family.net.names == family.names
    if large.declaration is small.declaration and alike:
        family = large.family.net
    how = nesting.embedding(large.family.net, held, family, eta, moving)
    if how is None:
        return f"this {small.title} is not a case of this {large.title}"
    if rows := _same_rows(full, restricted):
        wide, narrow = (
            f.constraints.predictors([p.take(i) for p in f.spec.problem.predictors])[
                : len(f.spec.designs)
            ]
            for f, i in zip(fits, rows)
        )
        if not _same_groups(full, restricted, *rows):
            return "their groups differ"
        nested = nesting.designs_nested(wide, narrow, how)
        return None if nested else "the larger one's terms and fixed values cannot give the other's"
    # With no rows to compare, a covariate must at least be named in the right formula.
    names = [covariates(design) for design in large.designs]
    jacobian = how.jacobian
    for j, design in enumerate(small.designs):
        for k in range(len(names)) if jacobian is None else np.flatnonzero(jacobian[:, j]):
            known = names if jacobian is None else [names[k]]
            if own[j].width and jacobian is not None and not held[k].width:
                return f"the larger one holds {large.family.names[k]} fixed"
            lacking = (covariates(design) or set()).difference(*filter(None, known))
            if lacking and None not in known:
                return f"judged by names, the larger one lacks {sorted(lacking)}"
    return None


def compare_lr_test(full: Fit, restricted: Fit) -> tuple[float, float, float]:
    check_comparable(full, restricted)
    statistic = 2 * (full.estimate.llf - restricted.estimate.llf)
    degrees = restricted.df_resid - full.df_resid
    if "failed" in (full.status, restricted.status):
        raise ValueError("A fit that did not converge has no likelihood ratio.")
    if degrees <= 0 or statistic < -_ROUNDING:
        raise ValueError(
            "The models are not nested this way. Call full.compare_lr_test(restricted), where the "
            "restricted model has fewer parameters and no higher a likelihood."
        )
    if not full.regularity.is_chi_square_against(restricted.regularity):
        full.spec.allow(combinations.DATA_BOUND, combinations.CHI_SQUARE)
    if full.spec.outline.sampling or full.method.cov_type != "nonrobust":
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
    family, absent = full.spec.family, restricted.spec.family.names
    added = [
        k for k, p in enumerate(family.parameters) if p.null_on_boundary and p.name not in absent
    ]
    sizes = [len(full.spec.spans[k]) for k in added]
    if sum(sizes) > 1:
        warn(
            f"Without {', '.join(family.names[k] for k in added)}, several coefficients have no "
            "value, and the statistic is not chi-square. Test a single intercept first.",
            InvalidTestWarning,
        )
    return statistic, _pvalue(statistic, degrees, sum(sizes) == 1), degrees


def _pvalue(statistic: float, degrees: float, on_boundary: bool) -> float:
    """On a boundary, chi-squares of ``degrees`` and one fewer mix evenly (Self and Liang 1987)."""
    if not on_boundary:
        return float(stats.chi2.sf(statistic, degrees))
    fewer = stats.chi2.sf(statistic, degrees - 1) if degrees > 1 else statistic < 1e-6
    return float(stats.chi2.sf(statistic, degrees) + fewer) / 2


def boundary_tests(fit: Fit) -> Iterator[tuple[str, float, float]]:
    """For each parameter that is absent at 0 and has no covariates, the test that it is 0."""
    if (
        fit.status != "failed"
        and fit.is_mle
        and not (fit.spec.outline.sampling or fit.method.clusters)
    ):
        for name, llf in fit.ll_boundary.items():
            if not fit.spec.varies[fit.spec.family.names.index(name)]:
                statistic = float(np.maximum(2 * (fit.estimate.llf - llf), 0))
                yield name, statistic, _pvalue(statistic, 1, True)


def null_test(fit: Fit) -> tuple[float, float]:
    """The statistic and p-value against ``llnull``; NaN where they do not hold."""
    fit.warn_if_failed()
    nested = fit.nests_null and fit.status != "failed" and fit.is_mle
    statistic = 2 * (fit.estimate.llf - fit.llnull) if nested else np.nan
    holds = fit.df_model and not (fit.spec.outline.sampling or fit.method.clusters)
    return statistic, float(stats.chi2.sf(statistic, fit.df_model)) if holds else np.nan


@quiet
def criterion(fit: Fit, name: str, extra: int = 0) -> float:
    """An information criterion, with ``extra`` more coefficients than were estimated."""
    fit.warn_if_failed()
    k, n = fit.size + extra, float(fit.spec.nobs)
    penalties = {
        "aic": 2 * k,
        "aicc": 2 * k * n / (n - k - 1) if n > k + 1 else np.inf,
        "bic": k * np.log(n),
        "hqic": 2 * k * np.log(np.log(n)),
    }
    check_choice("crit", name.lower(), penalties)
    return float(-2 * fit.estimate.llf + penalties[name.lower()])
