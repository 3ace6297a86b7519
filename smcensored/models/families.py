"""The location-scale families: on the real line, on the log of a lifetime, or from a threshold."""

from typing import ClassVar

from smcensored._errors import DataError
from smcensored.distributions.families import kernels
from smcensored.distributions.families.location_scale import LaplaceScale, LocationScale
from smcensored.distributions.families.shifted_exponential import SharedThreshold, Threshold
from smcensored.distributions.family import Derived, Inverse
from smcensored.distributions.links import LOG
from smcensored.estimators import exponential, half_logistic, shared_threshold
from smcensored.likelihood.problem import Problem
from smcensored.models.base import CensoredModel
from smcensored.numerics import jet
from smcensored.schemes import Scheme
from smcensored.specification import combinations

ALPHA = Derived(
    LOG,
    lambda eta: eta[0] * LOG.inverse(eta[1]),
    Inverse("scale", lambda alpha, shape: alpha * jet.exp(-shape), ("shape",)),
)


class Laplace(CensoredModel):
    r"""Laplace regression. With no censoring this is least absolute deviations.

    .. math::

        f(y) = \frac{\exp(-|z|)}{2 \, \mathrm{scale}},
        \quad z = (y - \mathrm{loc}) / \mathrm{scale}

    See `CensoredModel` for the arguments.

    References
    ----------
    Kotz, Kozubowski and Podgórski (2001). The Laplace Distribution and Generalizations. Birkhäuser.
    """

    _family = LaplaceScale("loc", "scale")


class Logistic(CensoredModel):
    r"""Logistic regression for a continuous response.

    .. math::

        F(y) = \frac{1}{1 + \exp(-z)},
        \quad z = (y - \mathrm{loc}) / \mathrm{scale}

    See `CensoredModel` for the arguments.
    """

    _family = LocationScale(kernels.Logistic(), "loc", "scale")


class Normal(CensoredModel):
    r"""Normal regression: the Tobit model, and interval regression.

    .. math::

        F(y) = \Phi(z),
        \quad z = (y - \mathrm{loc}) / \mathrm{scale}

    The mean is ``loc`` and the standard deviation ``scale``. See `CensoredModel` for the arguments.

    References
    ----------
    Tobin (1958). Estimation of relationships for limited dependent variables. Econometrica 26,
    24-36.

    Examples
    --------
    >>> import smcensored as smc
    >>> households = smc.datasets.load("tobin")
    >>> results = smc.Normal.from_formula("Tobit(durable, left=0) ~ age + quant", households).fit()
    >>> results.params.round(3)
    Intercept          15.145
    age                -0.129
    quant              -0.046
    scale_Intercept     1.718
    dtype: float64
    """

    _family = LocationScale(kernels.Normal(), "loc", "scale")


class SmallestExtremeValue(CensoredModel):
    r"""Gumbel regression for minima: the distribution of the log of a Weibull.

    .. math::

        S(y) = \exp(-\exp(z)),
        \quad z = (y - \mathrm{loc}) / \mathrm{scale}

    See `CensoredModel` for the arguments.
    """

    _family = LocationScale(kernels.SmallestExtreme(), "loc", "scale")


class Cauchy(CensoredModel):
    r"""Cauchy regression, with median ``loc`` and half the interquartile range ``scale``.

    .. math::

        F(y) = \frac{1}{2} + \frac{\arctan(z)}{\pi},
        \quad z = (y - \mathrm{loc}) / \mathrm{scale}

    See `CensoredModel` for the arguments.
    """

    _family = LocationScale(kernels.Cauchy(), "loc", "scale")


class Exponential(CensoredModel):
    r"""Exponential regression: a constant hazard, the derived ``rate`` 1 / scale.

    .. math::

        S(y) = \exp(-y / \mathrm{scale})

    ``fit`` also takes the method "em", and with no covariates "fixed-point". See `CensoredModel`
    for the arguments.

    After "fixed-point", the summary says whether that iteration is sure to converge.

    References
    ----------
    Lawless (2003). Statistical Models and Methods for Lifetime Data, 2nd edition. Wiley.

    Examples
    --------
    >>> import smcensored as smc
    >>> results = smc.Exponential(smc.Surv([5, 8, 12, 15], [1, 1, 0, 0])).fit()
    >>> results.parameters().estimate
    parameter
    scale    20.00
    rate      0.05
    Name: estimate, dtype: float64
    """

    _family = LocationScale(kernels.SmallestExtreme(), "scale")
    _algorithms: ClassVar = {"em": exponential.em, "fixed-point": exponential.fixed_point}


class HalfLogistic(CensoredModel):
    r"""Half-logistic regression, with the derived ``rate`` 1 / scale.

    .. math::

        S(y) = \frac{2}{1 + \exp(y / \mathrm{scale})}

    With no covariates and right censoring, ``fit`` also takes ``method="fixed-point"`` and
    ``estimator="amle"``. See `CensoredModel` for the arguments.

    References
    ----------
    Balakrishnan (1985). Order statistics from the half logistic distribution. Journal of
    Statistical Computation and Simulation 20, 287-309.
    """

    _family = LocationScale(kernels.LogHalfLogistic(), "scale")
    _algorithms: ClassVar = {"fixed-point": half_logistic.fixed_point}
    _estimators: ClassVar = {"amle": half_logistic.approximate_mle}


class HalfNormal(CensoredModel):
    r"""Half-normal regression, with the derived ``rate`` 1 / scale.

    .. math::

        F(y) = 2 \, \Phi(y / \mathrm{scale}) - 1

    See `CensoredModel` for the arguments.
    """

    _family = LocationScale(kernels.LogHalfNormal(), "scale")


class Weibull(CensoredModel):
    r"""Weibull regression: an accelerated failure time model with proportional hazards.

    .. math::

        S(y) = \exp\left(-(y / \mathrm{scale})^{\mathrm{shape}}\right)

    The hazard rises if ``shape`` is above 1, and falls if it is below. See `CensoredModel` for the
    arguments.

    References
    ----------
    Weibull (1951). A statistical distribution function of wide applicability. Journal of Applied
    Mechanics 18, 293-297.

    Examples
    --------
    >>> import smcensored as smc
    >>> patients = smc.datasets.load("colon")
    >>> results = smc.Weibull.from_formula("Surv(days, recurred) ~ node4", patients).fit()
    >>> results.time_ratios().round(2)
           estimate  std_err  lower  upper
    node4      0.27     0.04    0.2   0.35
    >>> results.hazard_ratios().round(2)
           estimate  std_err  lower  upper
    node4      2.53     0.24   2.09   3.05
    """

    _family = LocationScale(kernels.SmallestExtreme(), "scale", "shape")


class InverseWeibull(CensoredModel):
    r"""Inverse Weibull (Fréchet) regression, with the derived ``alpha`` scale^shape.

    .. math::

        F(y) = \exp\left(-(y / \mathrm{scale})^{-\mathrm{shape}}\right)

    See `CensoredModel` for the arguments.
    """

    _family = LocationScale(
        kernels.Reflected(kernels.SmallestExtreme()), "scale", "shape", derived={"alpha": ALPHA}
    )


class LogNormal(CensoredModel):
    r"""Log-normal regression, with median ``scale``; ``sigma`` is the SD of the log.

    .. math::

        F(y) = \Phi\left(\frac{\log(y / \mathrm{scale})}{\mathrm{sigma}}\right)

    See `CensoredModel` for the arguments.

    References
    ----------
    Meeker and Escobar (1998). Statistical Methods for Reliability Data. Wiley.

    Examples
    --------
    >>> import smcensored as smc
    >>> from smcensored.reliability import arrhenius
    >>> motors = smc.datasets.load("motorettes")
    >>> model = smc.LogNormal.from_formula("Surv(hours, failed) ~ arrhenius(temp)", motors)
    >>> model.fit().predict({"temp": 130}, "median").round(-2).item()
    47100.0
    """

    _family = LocationScale(kernels.Normal(), "scale", "sigma")


class LogLogistic(CensoredModel):
    r"""Log-logistic regression: an accelerated failure time model with proportional odds.

    .. math::

        S(y) = \frac{1}{1 + (y / \mathrm{scale})^{\mathrm{shape}}}

    The median is ``scale``. With ``shape`` above 1 the hazard rises and then falls. See
    `CensoredModel` for the arguments.

    References
    ----------
    Bennett (1983). Log-logistic regression models for survival data. Applied Statistics 32,
    165-171.

    Examples
    --------
    >>> import smcensored as smc
    >>> patients = smc.datasets.load("breast_cosmesis")
    >>> model = smc.LogLogistic.from_formula("Interval(lower, upper) ~ treatment", patients)
    >>> model.fit().odds_ratios().round(2)
                              estimate  std_err  lower  upper
    treatment[T.radio+chemo]      2.67     1.06   1.22   5.81
    """

    _family = LocationScale(kernels.Logistic(), "scale", "shape")


class LogLaplace(CensoredModel):
    r"""Log-Laplace regression: log(y) is Laplace with median log(scale) and scale 1 / shape.

    .. math::

        f(y) = \frac{\mathrm{shape}}{2 \, y}
        \, \exp(-\mathrm{shape} \cdot |\log(y / \mathrm{scale})|)

    See `CensoredModel` for the arguments.
    """

    _family = LaplaceScale("scale", "shape")


class GeneralizedHalfNormal(CensoredModel):
    r"""Generalized half-normal regression.

    .. math::

        F(y) = 2 \, \Phi\left((y / \mathrm{scale})^{\mathrm{shape}}\right) - 1

    See `CensoredModel` for the arguments.

    References
    ----------
    Cooray and Ananda (2008). A generalization of the half-normal distribution with applications to
    lifetime data. Communications in Statistics: Theory and Methods 37, 1323-1337.
    """

    _family = LocationScale(kernels.LogHalfNormal(), "scale", "shape")


class TwoParameterExponential(CensoredModel):
    r"""Exponential regression from a threshold.

    .. math::

        S(y) = \exp\left(-\frac{y - \mathrm{threshold}}{\mathrm{scale}}\right)

    The data bound the threshold, so it has no Wald interval. With no covariates and right censoring
    its limits come from a pivot; otherwise ask for ``method="boot-t"``. The derived ``mtsf`` is the
    mean. See `CensoredModel` for the arguments.

    References
    ----------
    Lawless (2003). Statistical Models and Methods for Lifetime Data, 2nd edition. Wiley.
    """

    _family = Threshold()


class RandomCensoringExponential(CensoredModel):
    r"""A lifetime and a censoring time that are exponential from one ``threshold``.

    .. math::

        S(y) = \exp\left(-\frac{y - \mathrm{threshold}}{\mathrm{scale}}\right)

    The censoring time has ``censoring_scale`` in place of ``scale``.

    The likelihood is that of both the times and their status, so it is comparable only with that
    of another fit of this class. It takes exact and right-censored rows, and a formula for each
    parameter. With no covariates, ``fit`` also takes the estimators
    "moments", "lmoments", "ls" and "wls".

    Predictions are of the lifetime. The derived parameters are its mean ``mtsf``, its ``hazard``
    (or ``rate``), the ``failure_probability`` of a unit, and the mean time of the last exit:
    ``expected_test_time``, and ``uncensored_test_time`` had there been no censoring. With
    covariates, those two are for a test whose units all have the covariates of the row. See
    `CensoredModel` for the arguments.

    The estimators other than maximum likelihood have no standard errors: use ``method="boot-p"``.
    Those that match moments can put the threshold above the first value, where the likelihood is 0.

    With formulas for ``scale`` and ``censoring_scale``, the threshold has no pivot. For its limits
    use ``method="auto"`` or ``fit_bayes``.

    In ``distribution``, ``fixed`` and `monte_carlo`, ``mtsf`` may stand in for ``threshold``,
    ``hazard`` for ``scale``, and ``failure_probability`` for ``censoring_scale``. ``mtsf`` and
    ``failure_probability`` can be fixed only together with the scale.
    """

    _family = SharedThreshold()
    _estimators: ClassVar = shared_threshold.ESTIMATORS

    @classmethod
    def _check(cls, problem: Problem, scheme: Scheme | None) -> None:
        if not problem.rows.right_censored or scheme:
            truncated = problem.rows.truncated
            other = combinations.TRUNCATION if truncated else combinations.BOUNDED_ROWS
            pair = combinations.JOINT, combinations.SCHEME if scheme else other
            raise DataError(combinations.refusal(pair))
