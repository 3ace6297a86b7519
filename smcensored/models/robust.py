"""From ``cov_type`` and ``cov_kwds`` to a sandwich."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from smcensored._errors import DataError, check_choice
from smcensored._types import Array
from smcensored.inference.covariance import Sandwich
from smcensored.models.arguments import refuse_unknown
from smcensored.models.groups import groups_of

if TYPE_CHECKING:
    from smcensored.models.base import CensoredModel


def choose_covariance(
    model: CensoredModel, cov_type: str, options: dict[str, Any]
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
        factor = _ratio(model.nobs, model.df_resid) if cov_type == "HC1" else 1.0
        return model, Sandwich(model._sample.counts, None, factor)
    refuse_unknown(
        "cov_kwds", set(options) - {"groups", "use_correction"}, ["groups", "use_correction"]
    )
    if options.get("groups") is None:
        raise TypeError(
            "cov_type='cluster' needs cov_kwds={'groups': ...}, a column name or an array."
        )
    clusters = groups_of(model, options["groups"], "groups")[0]
    if (clusters < 0).any():
        model = model._without_rows(np.flatnonzero(clusters < 0))
        clusters = clusters[clusters >= 0]
    count = count_clusters(model, clusters)
    if count < 2:
        raise DataError("groups has only one cluster; a cluster covariance needs several.")
    factor = count / (count - 1) * _ratio(model.nobs - 1, model.df_resid)
    return model, Sandwich(
        model._sample.counts, clusters, factor if options.get("use_correction", True) else 1.0
    )


def _ratio(units: float, residual: float) -> float:
    return units / residual if residual > 0 else np.nan


def count_clusters(model: CensoredModel, clusters: Array) -> int:
    return int(np.count_nonzero(np.bincount(clusters, model._sample.counts)))
