"""The location-scale families, on the real line and on the log of a lifetime."""

from typing import ClassVar

from smcensored.distributions import kernels
from smcensored.distributions.family import Derived
from smcensored.distributions.links import LOG
from smcensored.distributions.location_scale import LaplaceScale, LocationScale
from smcensored.estimators import exponential, half_logistic
from smcensored.models.base import CensoredModel

ALPHA = Derived(LOG, lambda eta: eta[0] * LOG.inverse(eta[1]))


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

    With no covariates, ``fit`` also takes the methods "em" and "fixed-point". See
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
