"""The model class of competing risks."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from typing import Any

from smcensored._types import ArrayLike, Data
from smcensored.data.partitions import is_dask
from smcensored.distributions.family import Family
from smcensored.distributions.forms.competing_risks import FirstEvent
from smcensored.models.base import CensoredModel
from smcensored.models.families import Weibull
from smcensored.models.makers import class_and_keywords
from smcensored.specification import cause_keywords, combinations
from smcensored.specification.declaration import Causes, family_of
from smcensored.specification.keyword_errors import caller_scope


class CompetingRisks(CensoredModel):
    r"""A hazard for each cause of failure, with its own family and formula.

    With the cumulative hazard :math:`H_k` of cause k, survival and that cause's incidence are

    .. math::

        S(y) = \exp\Bigl(-\sum_k H_k(y)\Bigr), \quad F_k(y) = \int_0^y S(t) \, dH_k(t)

    Coefficients and parameters begin with their cause, as ``death_age`` and ``death_shape`` do.
    Predictions are of the first event. They also take ``cause=``, for its ``which="incidence"``,
    "hazard" or "cumhazard", and ``without=``, for life with some causes removed. That assumes that
    the causes act independently, which no data can show.

    Parameters
    ----------
    endog, exog
        As for `CensoredModel`. A failure from any cause is an event, and ``exog`` is the main
        design of every cause.
    cause : array_like
        The cause of each row, as for `from_formula`.
    family : type or tuple or dict
        As for `from_formula`.
    **kwargs
        As for `from_formula`, with a design in place of each formula: ``exog_shape`` for every
        cause, and ``exog_death_scale`` or ``exog_death_shape`` for one.

    Notes
    -----
    With the hazard h[k] of cause k, a row contributes to the likelihood:

    - S(t), if it is right-censored at t.
    - h[k](t) S(t), if it fails at t from cause k.
    - The integral of h[k] S over (a, b], if it fails from cause k within that interval. The
      integral is adaptive, and good to about 1e-10.
    - The sum of those terms over the causes, if the cause of its failure is masked.

    With late entry, the term is divided by S(entry). With right truncation at b, it is divided by
    S(entry) - S(b).

    With ``groups``, a frailty multiplies the hazard of every cause. A random intercept is added to
    the main predictor of every cause, with signs such that it lengthens life for all the causes or
    for none.

    A spline places its knots at the events of its own cause. A table of ratios lists only the
    causes for which those ratios are constant.

    References
    ----------
    Prentice, Kalbfleisch, Peterson, Flournoy, Farewell and Breslow (1978). The analysis of failure
    times in the presence of competing risks. Biometrics 34, 541-554.

    Examples
    --------
    >>> import smcensored as smc
    >>> patients = smc.datasets.load("mgus2")
    >>> formula = "Surv(months, cause != 'censored') ~ age"
    >>> results = smc.CompetingRisks.from_formula(formula, patients, cause="cause").fit()
    >>> results.predict({"age": 70}, "incidence", at=120, cause="death").round(2).item()
    0.51
    """

    def __init__(
        self,
        endog: Data,
        exog: Data | None = None,
        *,
        cause: ArrayLike | None = None,
        family: Any = Weibull,
        **kwargs: Any,
    ) -> None:
        self._adopt(
            cause_keywords.from_arrays(type(self), endog, exog, cause, _entries(family), kwargs)
        )

    @classmethod
    def _make_family(  # type: ignore[override]
        cls, cause: str = "", causes: Causes | None = None, without: Collection[str] = ()
    ) -> Family:
        if causes is None:
            raise TypeError(
                f"{cls.__name__} is not one family. Fit it with from_formula, and use its results."
            )
        return FirstEvent({label: family_of(*own) for label, own in causes.items()}, without)

    @classmethod
    def from_formula(  # type: ignore[override]
        cls,
        formula: str,
        data: Data,
        subset: ArrayLike | None = None,
        *,
        cause: ArrayLike,
        family: Any = Weibull,
        formulas: Mapping[Any, str] | None = None,
        **kwargs: Any,
    ) -> CompetingRisks:
        """Make a model from formulas and a DataFrame.

        Parameters
        ----------
        formula : str
            A response in which a failure from any cause is an event, and the terms of each
            cause, as in ``"Surv(time, cause != 'censored') ~ age"``.
        data, subset
            As for `CensoredModel.from_formula`.
        cause : str or array_like
            The column of the causes. That of a right-censored row is ignored. A failure whose cause
            is missing is masked: it counts as one from any cause.
        family : type or tuple or dict
            A model class; a class with keywords of its own, as a pair ``(Weibull, {"shape":
            "~ sex"})`` or a ``functools.partial``; or a dict with one of those for each cause.
        formulas : dict, optional
            For any cause, a right-hand side in place of the main one.
        **kwargs
            As for `CensoredModel.from_formula`. An ``offset`` is added to the main predictor of
            every cause, and with ``groups`` one effect is shared by all the causes. A keyword of a
            family, such as ``effect`` or ``shape``, and an entry of ``fixed``, go to every cause
            that takes them; with a cause's prefix, as in ``death_shape``, to that one.

        Returns
        -------
        CompetingRisks

        Raises
        ------
        DataError
            If a cause has no event, or no family.
        """
        scope, keywords = caller_scope(kwargs.pop("eval_env", None)), kwargs | {"subset": subset}
        if is_dask(data):
            combinations.check(cls.__name__, [combinations.COMPETING, combinations.DASK])
        stated = cause, _entries(family), formulas, keywords
        return cls._of(cause_keywords.from_formula(cls, formula, data, scope, *stated))


def _entries(family: Any) -> cause_keywords.Entry | dict[Any, cause_keywords.Entry]:
    """The argument ``family`` as a class with its keywords, or as a dict of such pairs by cause."""
    if isinstance(family, Mapping) and family:
        return {label: class_and_keywords(entry) for label, entry in family.items()}
    return class_and_keywords(family)
