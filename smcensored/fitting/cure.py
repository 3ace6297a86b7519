"""What a fit should say of a cure fraction that the data do not pin down."""

from __future__ import annotations

import numpy as np
from scipy import stats

from smcensored._errors import quiet
from smcensored.distributions.links import LOGIT
from smcensored.fitting.fit import Fit
from smcensored.likelihood.problem import linear, spans

_SHARP = 0.25  # with a smaller standard error of the logit, the profile cannot reach 0
_UNSEEN = 0.2  # of the failures; if more are still to come, the tail decides the plateau


@quiet
def unidentified(fit: Fit) -> str | None:
    """The reason, if the 95% profile limits of the cure fraction reach 0."""
    if "cure_model" not in fit.spec.form or "cure" in fit.spec.fixed or fit.status != "converged":
        return None
    k, predictors = fit.spec.family.names.index("cure"), fit.spec.at_means
    error = np.linalg.norm(predictors[k].dense @ fit.estimate.cov_factor[spans(predictors)[k]])
    if error < _SHARP or not 2 * (fit.estimate.llf - fit.ll_boundary["cure"]) < stats.chi2.isf(
        0.05, 1
    ):
        return None
    return (
        "The cure fraction is not identified: a share of 0 fits about as well. Follow-up may be "
        "too short to show a plateau. Use method='profile' for its limits, and beware of "
        "extrapolation."
    )


@quiet
def beyond_follow_up(fit: Fit) -> str | None:
    """A caution, if many of the failures that the model expects come after all the data."""
    spec = fit.spec
    if "cure_model" not in spec.form or fit.status != "converged":
        return None
    family, rows, eta = spec.family.net, spec.sample.rows, linear(spec.at_means, fit.params)
    last = np.where(rows.upper < np.inf, rows.upper, rows.lower)[rows.counts > 0].max()
    failing = LOGIT.inverse(-eta[family.names.index("cure")])
    unseen = 1 - (np.exp(family.logcdf(family.working(last), eta).v) / failing).item()
    if not unseen > _UNSEEN:
        return None
    return (
        f"{unseen:.0%} of the uncured would outlive the longest follow-up, so the cure fraction "
        "rests on the tail of the family. Compare other families."
    )
