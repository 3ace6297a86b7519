"""Regression on censored and truncated data, native to statsmodels.

The public interface is ``__all__`` here and in the modules that it names. Every other module
is private.
"""

from smcensored import _released_paths, datasets, graphics, priors, reliability, schemes
from smcensored._errors import (
    BackgroundWarning,
    BaselineWarning,
    BoundaryWarning,
    CaretWarning,
    CoverageWarning,
    DataError,
    DroppedRowsWarning,
    EventCodingWarning,
    FailedFitWarning,
    FunctionGapWarning,
    IdentificationWarning,
    NoMLEError,
    NonMonotoneWarning,
    NotNestedWarning,
    ShiftedColumnsWarning,
    SimilarLabelsWarning,
    SupportWarning,
    TimeUnitWarning,
    TobitLimitWarning,
)
from smcensored._limits import limits
from smcensored._version import __version__
from smcensored.data.responses import Censored, Interval, Surv, Tobit
from smcensored.distributions.frozen import Distribution
from smcensored.models.base import CensoredModel
from smcensored.models.competing import CompetingRisks
from smcensored.models.families import (
    Cauchy,
    Exponential,
    GeneralizedHalfNormal,
    HalfLogistic,
    HalfNormal,
    InverseWeibull,
    Laplace,
    Logistic,
    LogLaplace,
    LogLogistic,
    LogNormal,
    Normal,
    RandomCensoringExponential,
    SmallestExtremeValue,
    TwoParameterExponential,
    Weibull,
)
from smcensored.models.flexible import (
    ExponentiatedExponentialBinomial,
    ExponentiatedNadarajahHaghighi,
    ExponentiatedWeibullPoisson,
    Gamma,
    GeneralizedGamma,
    Gompertz,
    InverseWeibullBinomial,
    InverseWeibullGeometric,
    InverseWeibullLogarithmic,
    InverseWeibullPoisson,
    KumaraswamyGeneralizedHalfNormal,
    NadarajahHaghighi,
    WeibullBinomial,
    WeibullGeometric,
    WeibullLogarithmic,
    WeibullPoisson,
)
from smcensored.models.hazard_scale import GompertzPH, PiecewiseExponential, RoystonParmar
from smcensored.models.makers import (
    define_family,
    exponentiated,
    extended_weibull,
    from_scipy,
    kumaraswamy,
    power_series,
)
from smcensored.results.censored_results import CensoredResults
from smcensored.results.marginal_effects import MarginalEffects
from smcensored.results.posterior import Posterior
from smcensored.results.predicted import Prediction
from smcensored.specification.life_table import LifeTable
from smcensored.specification.saving import load, restore
from smcensored.workflows.cells import Bayes
from smcensored.workflows.comparison import compare
from smcensored.workflows.empirical import aalen_johansen, kaplan_meier, ttt, turnbull
from smcensored.workflows.family_check import check_family
from smcensored.workflows.monte_carlo_study import MonteCarlo, monte_carlo

_released_paths.install()

__all__ = [
    "BackgroundWarning",
    "BaselineWarning",
    "Bayes",
    "BoundaryWarning",
    "CaretWarning",
    "Cauchy",
    "Censored",
    "CensoredModel",
    "CensoredResults",
    "CompetingRisks",
    "CoverageWarning",
    "DataError",
    "Distribution",
    "DroppedRowsWarning",
    "EventCodingWarning",
    "Exponential",
    "ExponentiatedExponentialBinomial",
    "ExponentiatedNadarajahHaghighi",
    "ExponentiatedWeibullPoisson",
    "FailedFitWarning",
    "FunctionGapWarning",
    "Gamma",
    "GeneralizedGamma",
    "GeneralizedHalfNormal",
    "Gompertz",
    "GompertzPH",
    "HalfLogistic",
    "HalfNormal",
    "IdentificationWarning",
    "Interval",
    "InverseWeibull",
    "InverseWeibullBinomial",
    "InverseWeibullGeometric",
    "InverseWeibullLogarithmic",
    "InverseWeibullPoisson",
    "KumaraswamyGeneralizedHalfNormal",
    "Laplace",
    "LifeTable",
    "LogLaplace",
    "LogLogistic",
    "LogNormal",
    "Logistic",
    "MarginalEffects",
    "MonteCarlo",
    "NadarajahHaghighi",
    "NoMLEError",
    "NonMonotoneWarning",
    "Normal",
    "NotNestedWarning",
    "PiecewiseExponential",
    "Posterior",
    "Prediction",
    "RandomCensoringExponential",
    "RoystonParmar",
    "ShiftedColumnsWarning",
    "SimilarLabelsWarning",
    "SmallestExtremeValue",
    "SupportWarning",
    "Surv",
    "TimeUnitWarning",
    "Tobit",
    "TobitLimitWarning",
    "TwoParameterExponential",
    "Weibull",
    "WeibullBinomial",
    "WeibullGeometric",
    "WeibullLogarithmic",
    "WeibullPoisson",
    "__version__",
    "aalen_johansen",
    "check_family",
    "compare",
    "datasets",
    "define_family",
    "exponentiated",
    "extended_weibull",
    "from_scipy",
    "graphics",
    "kaplan_meier",
    "kumaraswamy",
    "limits",
    "load",
    "monte_carlo",
    "power_series",
    "priors",
    "reliability",
    "restore",
    "schemes",
    "ttt",
    "turnbull",
]
