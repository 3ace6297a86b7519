"""From ``cov_type`` and ``cov_kwds`` to a sandwich."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from smcensored._errors import DataError, check_choice
from smcensored._types import Array
from smcensored.fitting import gathered
from smcensored.inference.covariance import Sandwich, count_clusters
from smcensored.specification.construct import without_rows
from smcensored.specification.fitted_labels import groups_of
from smcensored.specification.keyword_errors import refuse_unknown
from smcensored.specification.record import Specification


def choose_covariance(
    spec: Specification, cov_type: str, options: dict[str, Any], size: int
) -> tuple[Specification, Sandwich | None]:
    """The model without the rows that have no cluster label, and the sandwich, if any."""
    check_choice("cov_type", cov_type, ["nonrobust", "HC0", "HC1", "cluster"])
    if cov_type != "cluster":
        if options:
            raise TypeError(
                f"cov_type={cov_type!r} takes no cov_kwds; did you mean cov_type='cluster'?"
            )
        if cov_type == "nonrobust":
            return spec, None
        factor = _ratio(spec.units, spec.units - size) if cov_type == "HC1" else 1.0
        return spec, Sandwich(None if spec.partitioned else spec.sample.counts, None, factor)
    refuse_unknown("cov_kwds", options, ["groups", "use_correction"])
    if options.get("groups") is None:
        raise TypeError(
            "cov_type='cluster' needs cov_kwds={'groups': ...}, a column name or an array."
        )
    counts: Array | None
    if spec.partitioned:
        ways, counts = gathered.clusters(spec.partitioned, labels_of(options))
    else:
        ways = np.array([groups_of(spec, way, "groups")[0] for way in labels_of(options)])
        if (unlabelled := (ways < 0).any(0)).any():
            spec, ways = without_rows(spec, np.flatnonzero(unlabelled)), ways[:, ~unlabelled]
        counts = spec.sample.counts
    corrected = bool(options.get("use_correction", True))
    count = min(count_clusters(way, counts) for way in ways)
    if count < 2:
        raise DataError("groups has only one cluster; a cluster covariance needs several.")
    factor = _ratio(spec.nobs - 1, spec.nobs - size) if corrected else 1.0
    if len(ways) == 2:
        return spec, Sandwich(counts, ways[0], factor, crossed=ways[1], corrected=corrected)
    return spec, Sandwich(counts, ways[0], count / (count - 1) * factor if corrected else 1.0)


def labels_of(options: Mapping[str, Any]) -> list[Any]:
    """The one or two columns of labels, or their names; none unless rows are clustered."""
    if (groups := options.get("groups")) is None:
        return []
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
