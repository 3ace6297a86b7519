"""The families with shapes beyond a spread: gammas, power series and their rivals."""

from functools import lru_cache
from typing import Any

from smcensored.distributions.families import cumulative_hazards, gamma
from smcensored.distributions.family import Family
from smcensored.distributions.forms.distortions import Distorted, Power, kumaraswamy
from smcensored.distributions.forms.power_series import (
    Binomial,
    BinomialBelowZero,
    Poisson,
    check_m,
)
from smcensored.models.base import CensoredModel
from smcensored.models.families import Exponential, GeneralizedHalfNormal, InverseWeibull, Weibull


class Gamma(CensoredModel):
    r"""Gamma regression, with mean ``scale`` times ``shape``.

    .. math::

        f(y) = \frac{u^{\mathrm{shape} - 1} \, \exp(-u)}{\mathrm{scale} \, \Gamma(\mathrm{shape})},
        \quad u = y / \mathrm{scale}

    See `CensoredModel` for the arguments.

    References
    ----------
    Lawless (2003). Statistical Models and Methods for Lifetime Data, 2nd edition. Wiley.
    """

    _family = gamma.Gamma()


class GeneralizedGamma(CensoredModel):
    r"""Generalized gamma regression in Prentice's form, with ``scale``, ``sigma`` and ``Q``.

    .. math::

        f(y) = \frac{|Q| \, k^k}{\mathrm{sigma} \cdot y \, \Gamma(k)} \, \exp(k \, (w - \exp(w))),
        \quad k = Q^{-2},
        \quad w = \frac{Q \, \log(y / \mathrm{scale})}{\mathrm{sigma}}

    Q = 0 is the log-normal, Q = 1 the Weibull, Q = -1 the inverse Weibull and Q = sigma the gamma.
    See `CensoredModel` for the arguments.

    References
    ----------
    Prentice (1974). A log gamma model and its maximum likelihood estimation. Biometrika 61,
    539-544.

    Examples
    --------
    >>> import smcensored as smc
    >>> days = smc.datasets.load("guinea_pigs").days
    >>> smc.GeneralizedGamma(days).fit().parameters().round(2)
               estimate  std_err  lower  upper
    parameter
    scale         74.07     9.43  57.71  95.07
    sigma          0.71     0.06   0.60   0.83
    Q             -0.11     0.27  -0.64   0.42
    """

    _family = gamma.GeneralizedGamma()


class Gompertz(CensoredModel):
    r"""Gompertz regression in which covariates stretch time. The hazard always rises.

    .. math::

        S(y) = \exp(-\mathrm{shape} \cdot (\exp(y / \mathrm{scale}) - 1))

    For proportional hazards, use `GompertzPH`. See `CensoredModel` for the arguments.
    """

    _family = cumulative_hazards.Gompertz()


class NadarajahHaghighi(CensoredModel):
    r"""Nadarajah-Haghighi regression.

    .. math::

        S(y) = \exp\left(1 - (1 + y / \mathrm{scale})^{\mathrm{shape}}\right)

    See `CensoredModel` for the arguments.

    References
    ----------
    Nadarajah and Haghighi (2011). An extension of the exponential distribution. Statistics 45,
    543-558.
    """

    _family = cumulative_hazards.NadarajahHaghighi()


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
    r"""The largest of a Poisson number of inverse Weibull lifetimes; ``theta`` is any real.

    .. math::

        F(y) = \frac{\exp(\mathrm{theta} \cdot G) - 1}{\exp(\mathrm{theta}) - 1},
        \quad G = \exp\left(-(y / \mathrm{scale})^{-\mathrm{shape}}\right)

    See `CensoredModel` for the arguments.

    References
    ----------
    Shafiei, Darijani and Saboori (2016). Inverse Weibull power series distributions: properties and
    applications. Journal of Statistical Computation and Simulation 86, 1069-1094.
    """

    _family = Distorted(InverseWeibull._family, Poisson("theta"))


class InverseWeibullGeometric(CensoredModel):
    r"""The largest of a geometric number of inverse Weibull lifetimes; ``theta`` is below 1.

    .. math::

        F(y) = \frac{(1 - \mathrm{theta}) \, G}{1 - \mathrm{theta} \cdot G},
        \quad G = \exp\left(-(y / \mathrm{scale})^{-\mathrm{shape}}\right)

    See `CensoredModel` for the arguments.

    References
    ----------
    Shafiei, Darijani and Saboori (2016). Inverse Weibull power series distributions: properties and
    applications. Journal of Statistical Computation and Simulation 86, 1069-1094.
    """

    _family = Distorted(InverseWeibull._family, Binomial("theta", -1))


class InverseWeibullLogarithmic(CensoredModel):
    r"""The largest of a logarithmic number of inverse Weibull lifetimes; ``theta`` is below 1.

    .. math::

        F(y) = \frac{\log(1 - \mathrm{theta} \cdot G)}{\log(1 - \mathrm{theta})},
        \quad G = \exp\left(-(y / \mathrm{scale})^{-\mathrm{shape}}\right)

    See `CensoredModel` for the arguments.

    References
    ----------
    Shafiei, Darijani and Saboori (2016). Inverse Weibull power series distributions: properties and
    applications. Journal of Statistical Computation and Simulation 86, 1069-1094.
    """

    _family = Distorted(InverseWeibull._family, Binomial("theta", 0))


class InverseWeibullBinomial(_WithTrials):
    r"""The largest of a binomial number of inverse Weibull lifetimes; ``theta`` is above -1.

    .. math::

        F(y) = \frac{(1 + \mathrm{theta} \cdot G)^m - 1}{(1 + \mathrm{theta})^m - 1},
        \quad G = \exp\left(-(y / \mathrm{scale})^{-\mathrm{shape}}\right)

    It takes ``m=``; see `CensoredModel` for the other arguments.

    References
    ----------
    Shafiei, Darijani and Saboori (2016). Inverse Weibull power series distributions: properties and
    applications. Journal of Statistical Computation and Simulation 86, 1069-1094.
    """

    _parts = InverseWeibull._family, Binomial, False


class WeibullPoisson(CensoredModel):
    r"""The smallest of a Poisson number of Weibull lifetimes; ``theta`` is any real.

    .. math::

        S(y) = \frac{\exp(\mathrm{theta} \cdot W) - 1}{\exp(\mathrm{theta}) - 1},
        \quad W = \exp\left(-(y / \mathrm{scale})^{\mathrm{shape}}\right)

    See `CensoredModel` for the arguments.

    References
    ----------
    Morais and Barreto-Souza (2011). A compound class of Weibull and power series distributions.
    Computational Statistics and Data Analysis 55, 1410-1425.
    """

    _family = Distorted(Weibull._family, Poisson("theta"), flip=True)


class WeibullGeometric(CensoredModel):
    r"""The smallest of a geometric number of Weibull lifetimes; ``theta`` is below 1.

    .. math::

        S(y) = \frac{(1 - \mathrm{theta}) \, W}{1 - \mathrm{theta} \cdot W},
        \quad W = \exp\left(-(y / \mathrm{scale})^{\mathrm{shape}}\right)

    See `CensoredModel` for the arguments.

    References
    ----------
    Morais and Barreto-Souza (2011). A compound class of Weibull and power series distributions.
    Computational Statistics and Data Analysis 55, 1410-1425.
    """

    _family = Distorted(Weibull._family, Binomial("theta", -1), flip=True)


class WeibullLogarithmic(CensoredModel):
    r"""The smallest of a logarithmic number of Weibull lifetimes; ``theta`` is below 1.

    .. math::

        S(y) = \frac{\log(1 - \mathrm{theta} \cdot W)}{\log(1 - \mathrm{theta})},
        \quad W = \exp\left(-(y / \mathrm{scale})^{\mathrm{shape}}\right)

    See `CensoredModel` for the arguments.

    References
    ----------
    Morais and Barreto-Souza (2011). A compound class of Weibull and power series distributions.
    Computational Statistics and Data Analysis 55, 1410-1425.
    """

    _family = Distorted(Weibull._family, Binomial("theta", 0), flip=True)


class WeibullBinomial(_WithTrials):
    r"""The smallest of a binomial number of Weibull lifetimes; ``theta`` is above -1.

    .. math::

        S(y) = \frac{(1 + \mathrm{theta} \cdot W)^m - 1}{(1 + \mathrm{theta})^m - 1},
        \quad W = \exp\left(-(y / \mathrm{scale})^{\mathrm{shape}}\right)

    It takes ``m=``; see `CensoredModel` for the other arguments.

    References
    ----------
    Morais and Barreto-Souza (2011). A compound class of Weibull and power series distributions.
    Computational Statistics and Data Analysis 55, 1410-1425.
    """

    _parts = Weibull._family, Binomial, True


class ExponentiatedNadarajahHaghighi(CensoredModel):
    r"""The Nadarajah-Haghighi cdf raised to ``power``.

    .. math::

        F(y) = G^{\mathrm{power}},
        \quad G = 1 - \exp\left(1 - (1 + y / \mathrm{scale})^{\mathrm{shape}}\right)

    See `CensoredModel` for the arguments.

    References
    ----------
    Lemonte (2013). A new exponential-type distribution with constant, decreasing, increasing,
    upside-down bathtub and bathtub-shaped failure rate function. Computational Statistics and Data
    Analysis 62, 149-170.
    """

    _family = Distorted(NadarajahHaghighi._family, Power("power"))


class ExponentiatedWeibullPoisson(CensoredModel):
    r"""The Poisson series, with any real ``theta``, on the Weibull cdf raised to ``power``.

    .. math::

        F(y) = \frac{\exp(\mathrm{theta} \cdot G) - 1}{\exp(\mathrm{theta}) - 1},
        \quad G = \left(1 - \exp(-(y / \mathrm{scale})^{\mathrm{shape}})\right)^{\mathrm{power}}

    See `CensoredModel` for the arguments.

    References
    ----------
    Mahmoudi and Sepahdar (2013). Exponentiated Weibull-Poisson distribution: model, properties and
    applications. Mathematics and Computers in Simulation 92, 76-97.
    """

    _family = Distorted(Distorted(Weibull._family, Power("power")), Poisson("theta"))


class ExponentiatedExponentialBinomial(_WithTrials):
    r"""The binomial series, with ``theta`` in (-1, 0), on the exponential cdf to a ``power``.

    .. math::

        F(y) = \frac{(1 + \mathrm{theta} \cdot G)^m - 1}{(1 + \mathrm{theta})^m - 1},
        \quad G = (1 - \exp(-y / \mathrm{scale}))^{\mathrm{power}}

    It takes ``m=``; see `CensoredModel` for the other arguments.
    """

    _parts = Distorted(Exponential._family, Power("power")), BinomialBelowZero, False


class KumaraswamyGeneralizedHalfNormal(CensoredModel):
    r"""The generalized half-normal with two more shapes, ``a`` and ``b``.

    .. math::

        S(y) = (1 - G^a)^b,
        \quad G = 2 \, \Phi\left((y / \mathrm{scale})^{\mathrm{shape}}\right) - 1

    See `CensoredModel` for the arguments.

    References
    ----------
    Cordeiro, Pescim and Ortega (2012). The Kumaraswamy generalized half-normal distribution for
    skewed positive data. Journal of Data Science 10, 195-224.
    """

    _family = kumaraswamy(GeneralizedHalfNormal._family, "a", "b")
