"""Families, or fitted results, side by side."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd
from scipy import special
from statsmodels.tools.sm_exceptions import ConvergenceWarning

from smcensored._errors import (
    BoundaryWarning,
    DataError,
    IdentificationWarning,
    NoMLEError,
    warn,
    warning_once,
)
from smcensored._types import Data
from smcensored.diagnostics.goodness import is_complete
from smcensored.models.families import Exponential, LogLogistic, LogNormal, Weibull
from smcensored.models.flexible import Gamma
from smcensored.models.makers import class_and_keywords
from smcensored.postestimation.hypotheses.likelihood_ratio import check_comparable
from smcensored.results.censored_results import CensoredResults
from smcensored.specification import combinations
from smcensored.specification.construct import known_keywords
from smcensored.specification.declaration import family_of, options_of
from smcensored.specification.keyword_errors import caller_scope, refuse_unknown

_COLUMNS = ["k", "llf", "aic", "aicc", "bic", "delta_aic", "weight", "W*", "A*", "status", "note"]


def named(items: Any, name_of: Any) -> dict[str, Any]:
    """Items by name. A name that comes again gets a number."""
    if isinstance(items, Mapping):
        return dict(items)
    names = [name_of(item) for item in items]
    numbered = (
        name if names.count(name) == 1 else f"{name} ({names[: i + 1].count(name)})"
        for i, name in enumerate(names)
    )
    return dict(zip(numbered, items))


def results_by_name(results: Any) -> dict[str, CensoredResults]:
    """A list or dict of results, as a dict."""
    items = results.values() if isinstance(results, Mapping) else results
    items = list(items) if isinstance(items, Iterable) else []
    if not items or not all(isinstance(item, CensoredResults) for item in items):
        raise TypeError("Give a list or dict of fitted results.")
    return named(
        results if isinstance(results, Mapping) else items, lambda r: type(r.model).__name__
    )


def _title(entry: Any) -> str:
    cls, keywords = class_and_keywords(entry)
    stated = ", ".join(f"{key}={value!r}" for key, value in keywords.items())
    return f"{cls.__name__}({stated})" if stated else cls.__name__


def _fit_all(formula: str, data: Data, families: Any, keywords: dict[str, Any]) -> dict[str, Any]:
    """Each family's results, or its error. A family gets the shared keywords that it takes."""
    forms = {name: class_and_keywords(entry) for name, entry in named(families, _title).items()}
    takes, has = {}, {}
    for name, (cls, own) in forms.items():
        options = options_of(cls, keywords | own)
        has[name] = family_of(cls, options).names
        takes[name] = [*known_keywords(cls, options), "eval_env"]
    refuse_unknown("compare", keywords, dict.fromkeys(k for keys in takes.values() for k in keys))
    fits: dict[str, Any] = {}
    for name, (cls, own) in forms.items():
        shared = {k: v for k, v in keywords.items() if k in takes[name]}
        if isinstance(shared.get("fixed"), Mapping):
            others = {p for names in has.values() for p in names} - set(has[name])
            shared["fixed"] = {p: value for p, value in shared["fixed"].items() if p not in others}
        try:
            fits[name] = cls.from_formula(formula, data, **shared | own).fit()
        except (DataError, NoMLEError) as error:
            fits[name] = error
    if all(isinstance(fit, Exception) for fit in fits.values()):
        raise next(iter(fits.values()), ValueError("families is empty."))
    return fits


def _row(fit: CensoredResults | Exception) -> dict[str, Any]:
    if isinstance(fit, Exception):
        return {"status": "failed", "note": str(fit)}
    row = {
        "k": fit.df_modelwc,
        "status": fit.status,
        "note": fit._fit.method.details.get("caution", "")
        if fit.converged
        else fit._fit.status_note,
    }
    if fit.status == "failed":
        return row
    row |= {name: getattr(fit, name) for name in ("llf", "aic", "aicc", "bic")}
    spec = fit._fit.spec
    if spec.kept and is_complete(spec.kept.rows) and spec.allows(combinations.SIMULATION):
        row |= fit.gof(0).statistic.filter(["W*", "A*"]).to_dict()
    return row


def compare(
    formula: Any, data: Data | None = None, families: Any = None, **keywords: Any
) -> pd.DataFrame:
    """Compare families on one data set, or fitted results, by their likelihoods.

    There is a warning if a fit with no maximum would have had the lowest AIC.

    Parameters
    ----------
    formula : str, or list or dict of CensoredResults
        The main formula, or the results.
    data : DataFrame, optional
        The columns of the formula.
    families : list or dict, optional
        Model classes, or pairs of a class and its own keywords, such as
        ``(smc.Weibull, {"cure": "~ 1"})``. By default the exponential, Weibull, log-normal,
        log-logistic and gamma.
    **keywords
        For ``from_formula``. A formula such as ``shape=``, an entry of ``fixed``, or an option
        such as ``m=`` goes to the families that take it.

    Returns
    -------
    DataFrame
        Indexed by name, lowest AIC first: the number of coefficients ``k``, ``llf``, ``aic``,
        ``aicc``, ``bic``, ``delta_aic``, the Akaike ``weight``, "W*" and "A*" if no row is
        censored, ``status`` and ``note``. A fit with no maximum comes after all that have one,
        with no weight and with the reason.

    Raises
    ------
    ValueError
        If the likelihoods are not of the same observations.

    References
    ----------
    Burnham and Anderson (2002). Model Selection and Multimodel Inference, 2nd edition. Springer.

    Examples
    --------
    >>> import smcensored as smc
    >>> patients = smc.datasets.load("colon")
    >>> families = [smc.Weibull, smc.LogNormal, smc.RoystonParmar]
    >>> table = smc.compare("Surv(days, recurred) ~ arm", patients, families)
    >>> table[["k", "aic", "delta_aic"]].round(1)
                   k     aic  delta_aic
    family
    RoystonParmar  6  8036.4        0.0
    LogNormal      4  8147.4      111.0
    Weibull        4  8237.1      200.8
    """
    if isinstance(formula, str):
        keywords["eval_env"] = caller_scope(keywords.get("eval_env"))
        if families is None:
            families = [Exponential, Weibull, LogNormal, LogLogistic, Gamma]
        with warning_once(
            BoundaryWarning, ConvergenceWarning, IdentificationWarning
        ):  # the table carries the status
            fits = _fit_all(formula, data, families, keywords)
    elif data is not None or families is not None or keywords:
        raise TypeError("With fitted results, compare takes no other argument.")
    else:
        fits = results_by_name(formula)
    results = [fit for fit in fits.values() if isinstance(fit, CensoredResults)]
    for fit in results:
        check_comparable(results[0]._fit, fit._fit)
    if results[0]._fit.spec.outline.sampling:
        warn(
            "With sampling weights these are pseudo-likelihoods, and their AIC is only a rough "
            "guide."
        )
    table = pd.DataFrame(
        [_row(fit) for fit in fits.values()], pd.Index(fits, name="family"), _COLUMNS
    )
    table = table.astype({"k": "Int64"}).iloc[np.lexsort((table.aic, table.status != "converged"))]
    good = table.status == "converged"
    table["delta_aic"] = table.aic - table.aic[good].min()
    if good.any():
        table["weight"] = np.where(
            good, special.softmax(np.where(good, -table.delta_aic / 2, -np.inf)), np.nan
        )
    if len(
        ahead := table.index[~good & ~(table.delta_aic >= 0) & (table.aic.notna() | ~good.any())]
    ):
        warn(
            f"{', '.join(ahead)} would lead by AIC, but without a maximum; see the column 'note'.",
            BoundaryWarning,
        )
    return table if table["W*"].notna().any() else table.drop(columns=["W*", "A*"])
