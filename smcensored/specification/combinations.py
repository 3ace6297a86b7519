"""The one table of what does not go together. All else composes."""

from __future__ import annotations

from collections.abc import Collection

REAL_LINE = "a family on the real line"
EDGE = "a family with its own threshold"
NO_TIME_SCALE = "a family with no time scale"
TIME, HAZARD, ODDS = (f"effect={effect!r}" for effect in ("time", "hazard", "odds"))
CURE = "cure="
THRESHOLD = "threshold="
ENDED = "a family whose support has an end"
DEVIANCE = "deviance residuals"
BAYES = "a posterior"
PLANNING = "planning a test"
ACCELERATION = "an acceleration factor"
CONCORDANCE, LOG_SCORE = "concordance", "log_score"
COLUMN = "background_hazard= as a column"
VARYING = "a background column that differs between rows"
LIFE_TABLE = "a LifeTable"
BOUNDED_ROWS = "left- or interval-censored rows, or right truncation"
FORECAST, IMPUTE, SIMULATE = "forecast", "impute", "simulate"
DRAWS = "draws of the coefficients"
ARRAYS = "arrays in place of a formula"
SCHEME = "scheme="
SIMULATION = "gof or monte_carlo"
HAZARD_RESIDUALS = "Cox-Snell, martingale or quantile residuals, or probability paper"
COMPETING = "competing risks"
GROUPS = "groups="
FRAILTY = "frailty="
TRUNCATED_GROUPS = "truncation within groups"
CURVES = "plots of fitted curves over the data"
NOT_SMOOTH = "a family whose density has a corner or an edge"
EXPECTED_INFORMATION = "the expected information"
HISTORY = "a prediction along a history"
RIGHT_TRUNCATION = "right truncation"
LEVERAGE = "leverage"
DASK = "a Dask DataFrame"

_LIFETIME_FORMS = (HAZARD, ODDS, CURE, COLUMN, LIFE_TABLE)
_AT_EXIT = "The column gives the hazard only at each row's exit. Use a LifeTable."
# Each entry refuses every pair of one feature on the left with one on the right.
REFUSED: list[tuple[tuple[str, ...], tuple[str, ...], str]] = [
    ((REAL_LINE,), _LIFETIME_FORMS, "These forms are for lifetimes. Use a positive family."),
    ((REAL_LINE, ENDED), (THRESHOLD,), "A threshold shifts a family that begins at 0."),
    ((NO_TIME_SCALE,), (THRESHOLD,), "Use a family with a scale, such as Weibull or Gompertz."),
    ((THRESHOLD,), (COLUMN, LIFE_TABLE), "A background hazard runs from time 0."),
    ((THRESHOLD,), (BAYES,), "Use fit(), or take a known threshold off the data."),
    ((THRESHOLD,), (DEVIANCE,), "One row alone can have any likelihood. Use quantile residuals."),
    ((THRESHOLD,), (DRAWS,), "Use method='plug-in', or take a known threshold off the data."),
    (
        (COLUMN, LIFE_TABLE, COMPETING, GROUPS),
        (PLANNING,),
        "Plan from a model of independent units with one cause of failure.",
    ),
    ((GROUPS,), (LOG_SCORE,), "The rows of a group are not independent. Compare models by aic."),
    ((REAL_LINE,), (ACCELERATION,), "It is a ratio of lifetimes. Use a positive family."),
    ((CONCORDANCE,), (RIGHT_TRUNCATION,), "It limits which pairs are seen. Use log_score."),
    ((EDGE,), _LIFETIME_FORMS, "Use Exponential, which takes every form."),
    ((NO_TIME_SCALE,), (TIME,), "Leave effect= out, for the family's own effect."),
    ((COLUMN,), (BOUNDED_ROWS, FORECAST, IMPUTE), _AT_EXIT),
    ((VARYING,), (SCHEME, SIMULATION, HAZARD_RESIDUALS), _AT_EXIT),
    ((LIFE_TABLE,), (ARRAYS,), "It reads the age and the groups by name. Use from_formula."),
    (
        (COMPETING,),
        (REAL_LINE, EDGE, NOT_SMOOTH, THRESHOLD),
        "Give each cause a smooth family on (0, inf).",
    ),
    ((COMPETING,), (COLUMN, LIFE_TABLE), "Make the background one of the causes."),
    ((COMPETING,), (SIMULATION,), "Causes are not simulated. Check by plot_incidence."),
    ((COMPETING,), (EXPECTED_INFORMATION,), "Use information, which is the observed one."),
    ((HISTORY,), (GROUPS,), "Leave groups= out, and use fit(cov_type='cluster')."),
    (
        (GROUPS,),
        (FORECAST, IMPUTE, SIMULATE),
        "The rows of a group share an effect. For one unit of a new group, use "
        "prediction_interval or get_distribution.",
    ),
    ((COMPETING,), (IMPUTE, SIMULATE), "Causes are not drawn. For times, use get_distribution."),
    (
        (COMPETING,),
        (DEVIANCE, LEVERAGE),
        "There is no one location. Use martingale or quantile residuals, and dfbeta.",
    ),
    ((REAL_LINE,), (FRAILTY,), "Leave frailty= out, for a random intercept."),
    ((EDGE, NOT_SMOOTH), (GROUPS,), "Use a smooth family, or fit(cov_type='cluster')."),
    ((THRESHOLD,), (GROUPS,), "Take a known threshold off the data."),
    ((GROUPS,), (EXPECTED_INFORMATION,), "Use information, which is the observed one."),
    (
        (TRUNCATED_GROUPS,),
        (SIMULATION, HAZARD_RESIDUALS, DEVIANCE, CURVES),
        "A row then depends on the rest of its group. Use score residuals, and predict.",
    ),
    (
        (DASK,),
        (EDGE, NOT_SMOOTH, THRESHOLD, GROUPS, COMPETING, SCHEME, BAYES),
        "These need all the rows in memory. Use pandas data.",
    ),
]


def refusal(features: Collection[str]) -> str | None:
    """The first pair of the features that is in the table, with the reason."""
    for left, right, reason in REFUSED:
        for first in left:
            if first in features and (second := next((x for x in right if x in features), None)):
                return f"{first} does not go with {second}. {reason}"
    return None


def check(title: str, features: Collection[str]) -> None:
    """Refuse such a pair by name."""
    if reason := refusal(features):
        raise ValueError(f"{title}: {reason}")
