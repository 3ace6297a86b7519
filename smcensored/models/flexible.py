"""The families with shapes beyond a spread: gammas, power series and their rivals."""

from functools import lru_cache
from typing import Any

from smcensored.distributions import gamma, hazards
from smcensored.distributions.distortions import Distorted, Power, kumaraswamy
from smcensored.distributions.family import Family
from smcensored.distributions.series import Binomial, BinomialBelowZero, Poisson, check_m
from smcensored.models.base import CensoredModel
from smcensored.models.families import Exponential, GeneralizedHalfNormal, InverseWeibull, Weibull


class Gamma(CensoredModel):
    """Gamma regression, with mean ``scale`` times ``shape``.

    See `CensoredModel` for the arguments.
    """

    _family = gamma.Gamma()


class GeneralizedGamma(CensoredModel):
    """Generalized gamma regression in Prentice's form, with ``scale``, ``sigma`` and ``Q``.

    Q = 0 is the log-normal, Q = 1 the Weibull, Q = -1 the inverse Weibull and Q = sigma the
    gamma. See `CensoredModel` for the arguments.
    """

    _family = gamma.GeneralizedGamma()


class Gompertz(CensoredModel):
    """Gompertz regression: survival exp(-shape (exp(y / scale) - 1)).

    See `CensoredModel` for the arguments.
    """

    _family = hazards.Gompertz()


class NadarajahHaghighi(CensoredModel):
    """Nadarajah-Haghighi regression: survival exp(1 - (1 + y / scale)^shape).

    See `CensoredModel` for the arguments.
    """

    _family = hazards.NadarajahHaghighi()


class _WithTrials(CensoredModel):
    """A family on the binomial series, which is made once ``m`` is known."""

    _option_names = ("m",)
    _parts: tuple[Family, type[Binomial], bool]

    @classmethod
    @lru_cache(maxsize=64)
    def _make_family(cls, m: Any = None) -> Family:
        base, series, flip = cls._parts
        return Distorted(base, series("theta", check_m(m)), flip)


class InverseWeibullPoisson(CensoredModel):
    """The largest of a Poisson number of inverse Weibull lifetimes; ``theta`` is any real.

    With G the inverse Weibull cdf, F = (exp(theta G) - 1) / (exp(theta) - 1). See
    `CensoredModel` for the arguments.
    """

    _family = Distorted(InverseWeibull._family, Poisson("theta"))


class InverseWeibullGeometric(CensoredModel):
    """The largest of a geometric number of inverse Weibull lifetimes; ``theta`` is below 1.

    With G the inverse Weibull cdf, F = (1 - theta) G / (1 - theta G). See `CensoredModel` for
    the arguments.
    """

    _family = Distorted(InverseWeibull._family, Binomial("theta", -1))


class InverseWeibullLogarithmic(CensoredModel):
    """The largest of a logarithmic number of inverse Weibull lifetimes; ``theta`` is below 1.

    With G the inverse Weibull cdf, F = log(1 - theta G) / log(1 - theta). See `CensoredModel`
    for the arguments.
    """

    _family = Distorted(InverseWeibull._family, Binomial("theta", 0))


class InverseWeibullBinomial(_WithTrials):
    """The largest of a binomial number of inverse Weibull lifetimes; ``theta`` is above -1.

    With G the inverse Weibull cdf, F = ((1 + theta G)^m - 1) / ((1 + theta)^m - 1). It takes
    ``m=``; see `CensoredModel` for the other arguments.
    """

    _parts = InverseWeibull._family, Binomial, False


class WeibullPoisson(CensoredModel):
    """The smallest of a Poisson number of Weibull lifetimes; ``theta`` is any real.

    With W the Weibull survival function, S = (exp(theta W) - 1) / (exp(theta) - 1). See
    `CensoredModel` for the arguments.
    """

    _family = Distorted(Weibull._family, Poisson("theta"), flip=True)


class WeibullGeometric(CensoredModel):
    """The smallest of a geometric number of Weibull lifetimes; ``theta`` is below 1.

    With W the Weibull survival function, S = (1 - theta) W / (1 - theta W). See
    `CensoredModel` for the arguments.
    """

    _family = Distorted(Weibull._family, Binomial("theta", -1), flip=True)


class WeibullLogarithmic(CensoredModel):
    """The smallest of a logarithmic number of Weibull lifetimes; ``theta`` is below 1.

    With W the Weibull survival function, S = log(1 - theta W) / log(1 - theta). See
    `CensoredModel` for the arguments.
    """

    _family = Distorted(Weibull._family, Binomial("theta", 0), flip=True)


class WeibullBinomial(_WithTrials):
    """The smallest of a binomial number of Weibull lifetimes; ``theta`` is above -1.

    With W the Weibull survival function, S = ((1 + theta W)^m - 1) / ((1 + theta)^m - 1). It
    takes ``m=``; see `CensoredModel` for the other arguments.
    """

    _parts = Weibull._family, Binomial, True


class ExponentiatedNadarajahHaghighi(CensoredModel):
    """The Nadarajah-Haghighi cdf raised to ``power``.

    See `CensoredModel` for the arguments.
    """

    _family = Distorted(NadarajahHaghighi._family, Power("power"))


class ExponentiatedWeibullPoisson(CensoredModel):
    """The Poisson series, with any real ``theta``, on the Weibull cdf raised to ``power``.

    See `CensoredModel` for the arguments.
    """

    _family = Distorted(Distorted(Weibull._family, Power("power")), Poisson("theta"))


class ExponentiatedExponentialBinomial(_WithTrials):
    """The binomial series, with ``theta`` in (-1, 0), on (1 - exp(-y / scale))^power.

    It takes ``m=``; see `CensoredModel` for the other arguments.
    """

    _parts = Distorted(Exponential._family, Power("power")), BinomialBelowZero, False


class KumaraswamyGeneralizedHalfNormal(CensoredModel):
    """With G the generalized half-normal cdf, F = 1 - (1 - G^a)^b.

    See `CensoredModel` for the arguments.
    """

    _family = kumaraswamy(GeneralizedHalfNormal._family, "a", "b")
