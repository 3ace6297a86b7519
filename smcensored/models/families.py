"""The location-scale families: on the real line, on the log of a lifetime, or from a threshold."""

from typing import ClassVar

from smcensored._errors import DataError
from smcensored.distributions import jet, kernels
from smcensored.distributions.family import Derived, Inverse
from smcensored.distributions.links import LOG
from smcensored.distributions.location_scale import LaplaceScale, LocationScale
from smcensored.distributions.threshold import SharedThreshold, Threshold
from smcensored.estimators import exponential, half_logistic, shared_threshold
from smcensored.likelihood.problem import Problem
from smcensored.models.base import CensoredModel
from smcensored.schemes import Scheme

ALPHA = Derived(
    LOG,
    lambda eta: eta[0] * LOG.inverse(eta[1]),
    Inverse("scale", lambda alpha, shape: alpha * jet.exp(-shape), ("shape",)),
)


class Laplace(CensoredModel):
    """Laplace regression: density exp(-abs(y - loc) / scale) / (2 scale).

    With no censoring this is least absolute deviations. See `CensoredModel` for the arguments.
    """

    _family = LaplaceScale("loc", "scale")


class Logistic(CensoredModel):
    """Logistic regression for a continuous response: cdf 1 / (1 + exp(-(y - loc) / scale)).

    See `CensoredModel` for the arguments.
    """

    _family = LocationScale(kernels.Logistic(), "loc", "scale")


class Normal(CensoredModel):
    """Normal regression with mean ``loc`` and standard deviation ``scale``: the Tobit model.

    See `CensoredModel` for the arguments.
    """

    _family = LocationScale(kernels.Normal(), "loc", "scale")


class SmallestExtremeValue(CensoredModel):
    """Gumbel regression for minima: survival exp(-exp((y - loc) / scale)).

    See `CensoredModel` for the arguments.
    """

    _family = LocationScale(kernels.SmallestExtreme(), "loc", "scale")


class Cauchy(CensoredModel):
    """Cauchy regression with median ``loc`` and half the interquartile range ``scale``.

    See `CensoredModel` for the arguments.
    """

    _family = LocationScale(kernels.Cauchy(), "loc", "scale")


class Exponential(CensoredModel):
    """Exponential regression: survival exp(-y / scale), with the derived ``rate`` 1 / scale.

    ``fit`` also takes the method "em", and with no covariates "fixed-point". See
    `CensoredModel` for the arguments.
    """

    _family = LocationScale(kernels.SmallestExtreme(), "scale")
    _algorithms: ClassVar = {"em": exponential.em, "fixed-point": exponential.fixed_point}


class HalfLogistic(CensoredModel):
    """Half-logistic regression: survival 2 / (1 + exp(y / scale)), and ``rate`` 1 / scale.

    With no covariates and right censoring, ``fit`` also takes ``method="fixed-point"`` and
    ``estimator="amle"``. See `CensoredModel` for the arguments.
    """

    _family = LocationScale(kernels.LogHalfLogistic(), "scale")
    _algorithms: ClassVar = {"fixed-point": half_logistic.fixed_point}
    _estimators: ClassVar = {"amle": half_logistic.approximate_mle}


class HalfNormal(CensoredModel):
    """Half-normal regression: cdf 2 Phi(y / scale) - 1, and ``rate`` 1 / scale.

    See `CensoredModel` for the arguments.
    """

    _family = LocationScale(kernels.LogHalfNormal(), "scale")


class Weibull(CensoredModel):
    """Weibull regression: survival exp(-(y / scale)^shape).

    See `CensoredModel` for the arguments.
    """

    _family = LocationScale(kernels.SmallestExtreme(), "scale", "shape")


class InverseWeibull(CensoredModel):
    """Inverse Weibull (Fréchet) regression: cdf exp(-(y / scale)^-shape).

    The derived ``alpha`` is scale^shape. See `CensoredModel` for the arguments.
    """

    _family = LocationScale(
        kernels.Reflected(kernels.SmallestExtreme()), "scale", "shape", derived={"alpha": ALPHA}
    )


class LogNormal(CensoredModel):
    """Log-normal regression with median ``scale``; ``sigma`` is the SD of the log.

    See `CensoredModel` for the arguments.
    """

    _family = LocationScale(kernels.Normal(), "scale", "sigma")


class LogLogistic(CensoredModel):
    """Log-logistic regression: survival 1 / (1 + (y / scale)^shape).

    See `CensoredModel` for the arguments.
    """

    _family = LocationScale(kernels.Logistic(), "scale", "shape")


class LogLaplace(CensoredModel):
    """Log-Laplace regression: log(y) is Laplace with median log(scale) and scale 1 / shape.

    See `CensoredModel` for the arguments.
    """

    _family = LaplaceScale("scale", "shape")


class GeneralizedHalfNormal(CensoredModel):
    """Generalized half-normal regression: cdf 2 Phi((y / scale)^shape) - 1.

    See `CensoredModel` for the arguments.
    """

    _family = LocationScale(kernels.LogHalfNormal(), "scale", "shape")


class TwoParameterExponential(CensoredModel):
    """Exponential regression from a threshold: survival exp(-(y - threshold) / scale).

    The data bound the threshold, so it has no Wald interval. With no covariates and right
    censoring its limits come from a pivot; otherwise ask for ``method="boot-t"``. The derived
    ``mtsf`` is the mean. See `CensoredModel` for the arguments.
    """

    _family = Threshold()


class RandomCensoringExponential(CensoredModel):
    """Lifetime and censoring time are exponential from one ``threshold``, with the means
    ``scale`` and ``censoring_scale`` beyond it.

    The likelihood is that of both the times and their status, so it is comparable only with that
    of another fit of this class. It takes exact and right-censored rows, and a formula for each
    parameter. With no covariates, ``fit`` also takes the estimators
    "moments", "lmoments", "ls" and "wls".

    Predictions are of the lifetime. The derived parameters are its mean ``mtsf``, its ``hazard``
    (or ``rate``), the ``failure_probability`` of a unit, and the mean time of the last exit:
    ``expected_test_time``, and ``uncensored_test_time`` had there been no censoring. With
    covariates, those two are for a test whose units all have the covariates of the row. See
    `CensoredModel` for the arguments.
    """

    _family = SharedThreshold()
    _estimators: ClassVar = shared_threshold.ESTIMATORS

    @classmethod
    def _check(cls, problem: Problem, scheme: Scheme | None) -> None:
        if not problem.rows.right_censored or scheme:
            raise DataError(
                "RandomCensoringExponential takes exact and right-censored rows, with no "
                "truncation or scheme. Use TwoParameterExponential."
            )
