"""From ``cov_type`` and ``cov_kwds`` to a sandwich."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from smcensored._errors import DataError, check_choice
from smcensored.inference.covariance import Sandwich, count_clusters
from smcensored.models.arguments import refuse_unknown
from smcensored.models.groups import groups_of

if TYPE_CHECKING:
    from smcensored.models.base import CensoredModel


def choose_covariance(
    model: CensoredModel, cov_type: str, options: dict[str, Any], constraints: int = 0
) -> tuple[CensoredModel, Sandwich | None]:
    """The sandwich, if any, and the model without the rows that have no cluster label."""
    check_choice("cov_type", cov_type, ["nonrobust", "HC0", "HC1", "cluster"])
    if cov_type != "nonrobust" and not model._family.regular:
        raise ValueError(
            "A threshold has no robust covariance, and so takes no sampling weights either."
        )
    if cov_type != "cluster":
        if options:
            raise TypeError(
                f"cov_type={cov_type!r} takes no cov_kwds; did you mean cov_type='cluster'?"
            )
        if cov_type == "nonrobust":
            return model, None
        factor = _ratio(model.nobs, model.df_resid + constraints) if cov_type == "HC1" else 1.0
        return model, Sandwich(model._sample.counts, None, factor)
    refuse_unknown(
        "cov_kwds", set(options) - {"groups", "use_correction"}, ["groups", "use_correction"]
    )
    if options.get("groups") is None:
        raise TypeError(
            "cov_type='cluster' needs cov_kwds={'groups': ...}, a column name or an array."
        )
    ways = np.array([groups_of(model, way, "groups")[0] for way in _ways(options["groups"])])
    if (unlabelled := (ways < 0).any(0)).any():
        model, ways = model._without_rows(np.flatnonzero(unlabelled)), ways[:, ~unlabelled]
    counts, corrected = model._sample.counts, bool(options.get("use_correction", True))
    count = min(count_clusters(way, counts) for way in ways)
    if count < 2:
        raise DataError("groups has only one cluster; a cluster covariance needs several.")
    factor = _ratio(model.nobs - 1, model.df_resid + constraints) if corrected else 1.0
    if len(ways) == 2:
        return model, Sandwich(counts, ways[0], factor, crossed=ways[1], corrected=corrected)
    return model, Sandwich(counts, ways[0], count / (count - 1) * factor if corrected else 1.0)


def _ways(groups: Any) -> list[Any]:
    """The one or two columns of labels, or their names."""
    if isinstance(groups, pd.DataFrame):
        ways = [column for _, column in groups.items()]
    elif len(getattr(groups, "shape", ())) == 2:
        ways = list(np.asarray(groups).T)
    elif isinstance(groups, list | tuple) and len(groups) <= 2:
        ways = list(groups) if all(isinstance(g, str) or np.ndim(g) for g in groups) else [groups]
    else:
        ways = [groups]
    if len(ways) not in (1, 2):
        raise DataError(f"groups has {len(ways)} columns; rows are clustered in one way or two.")
    return ways


def _ratio(units: float, residual: float) -> float:
    return units / residual if residual > 0 else np.nan
