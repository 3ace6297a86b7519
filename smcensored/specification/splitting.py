"""Whether a fit depends on how its subjects were split into (start, stop] rows.

Under ``effect=``, the baseline stands at the mean of the design over the rows, and a subject
counts once for each of its rows. Moving that centre multiplies the baseline's hazard or odds by a
constant, which changes the model unless a parameter of the family can undo it.
"""

from __future__ import annotations

import numpy as np

from smcensored._errors import BaselineWarning, warn
from smcensored._types import Array
from smcensored.data.rows import Rows
from smcensored.specification.declaration import own_options
from smcensored.specification.record import Specification

# Censored rows must end at entry times this many times as often as failures do. In registries that
# record whole months or years, chance alone gives ratios of up to about 2.
_ABOVE_CHANCE = 4
_FEW_MEETINGS = 10  # fewer may be a coincidence, unless they account for every late entry
_SPLIT_SHARE = 1 / 3  # of rows that begin late; splitting every subject once gives a half


def warn_if_split(spec: Specification) -> None:
    """Warn if a model with ``effect=`` has split rows, and would differ without the splitting."""
    if not (spec.centred and spec.outline.left_truncated and spec.spans[spec.family.main]):
        return
    rows = spec.sample.rows
    if _absorbs_centre(spec) or not _has_split_subjects(rows) or _centre_stays(spec):
        return
    effect = spec.form["effect"]
    closed = {"hazard": "Weibull", "odds": "LogLogistic"}[effect]
    warn(
        "Some rows start where censored rows stop, as when subjects are split into (start, stop] "
        f"rows. Under effect={effect!r} the baseline stands at the mean of the covariates over "
        f"the rows, so this {spec.title} fit depends on where the subjects were split. Join "
        "successive rows whose covariates are the same, or use a model that does not depend on "
        f"it, such as {closed} with a constant shape, or RoystonParmar.",
        BaselineWarning,
    )


def _absorbs_centre(spec: Specification) -> bool:
    """Whether some parameter's intercept multiplies the hazard, or odds, of all rows alike."""
    effect = spec.form["effect"]
    base = spec.declaration._make_family(**own_options(spec.options))
    ratios = base.log_ratios(effect, [np.zeros(1)] * len(base.names))
    # The baseline's parameters follow the main one, whatever other forms are added.
    return any(
        spec.spans[k + 1]
        and spec.preconditioner.bases[k + 1].ones is not None
        and not any(spec.varies[j + 1] for j in ratio.g)
        for k, ratio in ratios.items()
    )


def _has_split_subjects(rows: Rows) -> bool:
    """Whether rows begin where censored rows end, more often than tied times would explain."""
    entry, weights = rows.window[0], rows.counts
    late, censored = np.isfinite(entry) & (weights > 0), rows.upper == np.inf
    times, which = np.unique(entry[late], return_inverse=True)
    if not len(times):
        return False
    entering = np.bincount(which, weights[late])

    def leaving(exits: Array, chosen: Array) -> Array:
        """The weight of the chosen rows that end at each of the entry times."""
        place = np.minimum(np.searchsorted(times, exits), len(times) - 1)
        return np.bincount(place, weights * (chosen & (times[place] == exits)), len(times))

    meetings = np.minimum(entering, leaving(rows.lower, censored)).sum()
    if not meetings:
        return False
    # No row continues a failure, so the failures show how often times meet by chance.
    odds = weights[censored].sum() / (weights[~censored].sum() or 1.0)
    by_chance = np.minimum(entering, odds * leaving(rows.upper, ~censored)).sum()
    all_met, many = np.isclose(meetings, entering.sum()), meetings >= _FEW_MEETINGS
    if meetings > _ABOVE_CHANCE * by_chance and (all_met or many):
        return True
    # Rows that were split on the grid that the times are recorded on are told by their layout.
    in_sequence = weights[1:] @ (late[1:] & censored[:-1] & (entry[1:] == rows.lower[:-1]))
    common = all_met and meetings >= _SPLIT_SHARE * weights.sum()
    return bool(many and (common or in_sequence > meetings / 2))


def _centre_stays(spec: Specification) -> bool:
    """Whether the rows that do not begin late have the same mean design as all the rows."""
    rows = spec.sample.rows
    weights = rows.counts * ~np.isfinite(rows.window[0])
    if not weights.any():
        return False
    design, used = spec.sample.matrices[spec.family.main], weights > 0
    shift = weights[used] @ design[used] / weights.sum()  # the design is already centred
    return bool(np.all(np.abs(shift) <= 1e-9 * np.abs(design[np.flatnonzero(used)[0]])))
