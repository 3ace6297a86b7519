"""What a fit should say of a cure fraction that the data do not pin down."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
from scipy import stats

from smcensored._errors import quiet
from smcensored.distributions.forms.competing_risks import prefix_of
from smcensored.distributions.links import LOGIT
from smcensored.fitting.fit import Fit
from smcensored.likelihood.problem import linear, spans
from smcensored.specification.submodels import SubModel, submodels

_SHARP = 0.25  # with a smaller standard error of the logit, the profile cannot reach 0
_UNSEEN = 0.2  # of the failures; if more are still to come, the tail decides the plateau


def _cured(fit: Fit) -> Iterator[tuple[str, SubModel]]:
    """The model, or each of its causes, that has a cure fraction; with the words that name it."""
    for part in submodels(fit.spec) if fit.status == "converged" else ():
        if "cure" in part.spec.shares:
            yield f" of {part.label}" * bool(part.label), part


@quiet
def unidentified(fit: Fit) -> str | None:
    """The reason, if the 95% profile limits of the cure fraction reach 0."""
    for whose, (label, spec, span) in _cured(fit):
        if "cure" in spec.fixed:
            continue
        k, predictors = spec.family.names.index("cure"), spec.at_means
        factor = fit.estimate.cov_factor[span][spans(predictors)[k]]
        if np.linalg.norm(predictors[k].dense @ factor) < _SHARP:
            continue
        without = fit.ll_boundary[f"{prefix_of(label)}cure" if label else "cure"]
        if 2 * (fit.estimate.llf - without) < stats.chi2.isf(0.05, 1):
            return (
                f"The cure fraction{whose} is not identified: a share of 0 fits about as well. "
                "Follow-up may be too short to show a plateau. Use method='profile' for its "
                "limits, and beware of extrapolation."
            )
    return None


@quiet
def beyond_follow_up(fit: Fit) -> str | None:
    """A caution, if many of the failures that the model expects come after all the data."""
    for whose, (_, spec, span) in _cured(fit):
        family, rows = spec.family.net, fit.spec.problem.in_memory.rows
        eta = linear(spec.at_means, fit.params[span])
        last = np.where(rows.upper < np.inf, rows.upper, rows.lower)[rows.counts > 0].max()
        failing = LOGIT.inverse(-eta[family.names.index("cure")])
        unseen = 1 - (np.exp(family.logcdf(family.working(last), eta).v) / failing).item()
        if unseen > _UNSEEN:
            return (
                f"{unseen:.0%} of the uncured would outlive the longest follow-up, so the cure "
                f"fraction{whose} rests on the tail of the family. Compare other families."
            )
    return None
