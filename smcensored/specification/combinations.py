"""The one table of what does not go together. All else composes.

A *feature* is something that a model has, such as ``groups=``, or something that is asked of it,
such as a forecast. Each row of `REFUSED` names pairs of features, why they are refused, and what to
do instead. ``Specification.allow`` looks a request up in it, and the manual prints it.
"""

from __future__ import annotations

from collections.abc import Collection
from typing import NamedTuple

REAL_LINE = "a family on the real line"
EDGE = "a family with its own threshold"
NO_TIME_SCALE = "a family with no time scale"
TIME, HAZARD, ODDS = (f"effect={effect!r}" for effect in ("time", "hazard", "odds"))
CURE = "cure="
THRESHOLD = "threshold="
ENDED = "a family whose support has an end"
MOVING_START = "a family whose support starts at a parameter"
JOINT = "RandomCensoringExponential"
BAYES = "a posterior"
PLANNING = "planning a test"
ACCELERATION = "an acceleration factor"
CONCORDANCE = "concordance"
COLUMN = "background_hazard= as a column"
VARYING = "a background column that differs between rows"
LIFE_TABLE = "a LifeTable"
BOUNDED_ROWS = "left- or interval-censored rows, or right truncation"
FORECAST, IMPUTE = "forecast", "impute"
SCHEME = "scheme="
SIMULATION = "gof or monte_carlo"
HAZARD_RESIDUALS = "Cox-Snell, martingale or quantile residuals, or probability paper"
COMPETING = "competing risks"
GROUPS = "groups="
FRAILTY = "frailty="
NOT_SMOOTH = "a family whose density has a corner or an edge"
EXPECTED_INFORMATION = "the expected information"
RIGHT_TRUNCATION = "right truncation"
SELECTED_ROWS = "truncation or sampling weights"
TRUNCATION = "truncation"
WEIGHTED = "sampling weights"
ROBUST, CLUSTERS = "a robust covariance", "cov_type='cluster'"
LIKELIHOOD_LIMITS = "profile, rstar or other limits from the likelihood"
# The next two are features of an estimate, and so are not among those of any model.
DATA_BOUND = "an estimate that the data bound, as they do a threshold"
AT_CORNER = "a maximum at a corner of the likelihood, or at a threshold"
CHI_SQUARE = "a score or likelihood-ratio test of that estimate"
ROBUST_EDGE = "a robust covariance that needs that estimate's score"
RSTAR = "method='rstar'"
DASK = "a Dask DataFrame"

Pairs = tuple[tuple[str, ...], tuple[str, ...]]  # each feature of the first with each of the second


class Row(NamedTuple):
    """Pairs of features that are refused for one reason."""

    pairs: list[Pairs]
    reason: str
    way_out: str
    mathematical: bool = True  # False if the pairs have a meaning, and only a method is lacking


_BACKGROUNDS = (COLUMN, LIFE_TABLE)
REFUSED = [
    Row(
        [((REAL_LINE,), (*_BACKGROUNDS, ACCELERATION))],
        "These count time from 0, and such a family has values below 0.",
        "Use a positive family.",
    ),
    Row(
        [((REAL_LINE, ENDED), (THRESHOLD,))],
        "A threshold is the start of a support that is otherwise (0, inf), and this family has "
        "another.",
        "Use a family on (0, inf), such as Weibull or LogNormal.",
    ),
    Row(
        [((NO_TIME_SCALE,), (TIME, THRESHOLD))],
        "Its hazard is tied to stated times, such as knots or cuts, and no parameter of it "
        "stretches or moves time.",
        "Leave effect= out, or use a family with a scale, such as Weibull or Gompertz.",
    ),
    Row(
        [((THRESHOLD, EDGE, MOVING_START), _BACKGROUNDS)],
        "The background can explain the failures before any threshold, so the likelihood can have "
        "a peak at every failure time.",
        "Leave the threshold out, or use PiecewiseExponential for an excess that starts late.",
    ),
    Row(
        [
            ((COLUMN,), (BOUNDED_ROWS, FORECAST, IMPUTE)),
            ((VARYING,), (SCHEME, SIMULATION, HAZARD_RESIDUALS, EXPECTED_INFORMATION, PLANNING)),
        ],
        "This needs the background hazard at all times, and the column gives it only at each "
        "row's exit.",
        "Use a LifeTable.",
    ),
    Row(
        [((CONCORDANCE,), (RIGHT_TRUNCATION,))],
        "Truncation decides which pairs of lifetimes are seen, so their share in order is not the "
        "population's.",
        "Use log_score.",
    ),
    Row(
        [((SELECTED_ROWS,), (SCHEME, EXPECTED_INFORMATION))],
        "A scheme follows every unit from the start, and these rows are a selection of the units.",
        "Leave the scheme out. The observed information, in information, needs none.",
    ),
    Row(
        [((DATA_BOUND,), (CHI_SQUARE, ROBUST_EDGE, PLANNING)), ((AT_CORNER,), (RSTAR,))],
        "These rest on a smooth expansion of the log-likelihood about its maximum, and there it "
        "has none.",
        "Use method='auto' for limits, and monte_carlo to plan a test.",
    ),
    Row(
        [
            ((WEIGHTED,), (BAYES, LIKELIHOOD_LIMITS, SIMULATION)),
            ((ROBUST,), (LIKELIHOOD_LIMITS,)),
            ((CLUSTERS,), (SIMULATION,)),
        ],
        "These take the fitted function for the likelihood of independent rows, and it is then "
        "only an estimating equation.",
        "Use method='auto' for limits. A plain fit() of the same model treats its rows as "
        "independent.",
    ),
    Row(
        [((COMPETING,), _BACKGROUNDS)],
        "A known hazard of a recorded cause drops out of the likelihood, and one that is hidden "
        "inside a recorded cause is not provided for.",
        "Fit that cause alone with background_hazard=, and let the other causes censor.",
        mathematical=False,
    ),
    Row(
        [((COMPETING,), (REAL_LINE, EDGE, ENDED, THRESHOLD))],
        "The causes are fitted together on the log of time, with no search for an end of a "
        "support.",
        "Fit that cause alone, and let the others censor. For exact and right-censored rows of "
        "known cause, the estimates are the same.",
        mathematical=False,
    ),
    Row(
        [((GROUPS,), (EDGE, NOT_SMOOTH, THRESHOLD))],
        "The quadrature over a group's effect, and the search for the maximum, need a smooth "
        "density.",
        "Use a smooth family, or fit(cov_type='cluster'). Take a known threshold off the data.",
        mathematical=False,
    ),
    Row(
        [((GROUPS,), (EXPECTED_INFORMATION, PLANNING))],
        "A group's expected information is an integral with one dimension for each of its rows, "
        "which is not computed.",
        "Use information, which is the observed one, or monte_carlo.",
        mathematical=False,
    ),
    Row(
        [((JOINT,), (HAZARD, ODDS, CURE)), ((JOINT,), (BOUNDED_ROWS, TRUNCATION, SCHEME))],
        "It is one stated model of exponential lifetimes and of the times that censor them on "
        "the right.",
        "Use TwoParameterExponential, which leaves the censoring free.",
        mathematical=False,
    ),
    Row(
        [((DASK,), (EDGE, NOT_SMOOTH, THRESHOLD, GROUPS, COMPETING, SCHEME, BAYES))],
        "These are computed with all the rows in memory.",
        "Use pandas data.",
        mathematical=False,
    ),
]


def refusal(features: Collection[str]) -> str | None:
    """The first pair of the features that is in the table, with the reason and the way out."""
    for row in REFUSED:
        for left, right in row.pairs:
            first = next((feature for feature in left if feature in features), None)
            second = first and next((feature for feature in right if feature in features), None)
            if second:
                return f"{first} does not go with {second}. {row.reason} {row.way_out}"
    return None


def check(title: str, features: Collection[str]) -> None:
    """Raise a ValueError if the table has a pair of the features. ``title`` names the model."""
    if reason := refusal(features):
        raise ValueError(f"{title}: {reason}")
