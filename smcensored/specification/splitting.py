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
_OFTEN, _MANY_TIMES = 0.75, 30  # a chance of meeting, and entry times: 0.75 ** 30 is 2e-4
_SMALL_STEP = 0.25  # of the median length of a row; a longer step to the next row is a real absence
_STEPPED_SHARE = 1 / 3  # of late entries; the most usual step explains a few by chance alone
_ROUNDING = 1e-12  # of the latest entry time, within which two times are the same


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
    """Whether rows begin where censored rows end, or a step later, as in (0, 30], (31, 60]."""
    if _continue_censored_rows(rows, rows.window[0], 0):
        return True
    entry = _entry_without_step(rows)
    if entry is None:
        return False
    least = max(_FEW_MEETINGS, _STEPPED_SHARE * rows.counts[np.isfinite(entry)].sum())
    return _continue_censored_rows(rows, entry, least)


def _entry_without_step(rows: Rows) -> Array | None:
    """The entry times less their most usual distance from the censored exit just before them.

    It is None if that distance is not small. A time that then meets an exit but for rounding is
    set to that exit.
    """
    entry, censored = rows.window[0], rows.upper == np.inf
    late, stops = np.isfinite(entry), np.unique(rows.lower[censored])
    before = np.searchsorted(stops, entry[late]) - 1
    if not (before >= 0).any():
        return None
    rounding = _ROUNDING * np.abs(entry[late]).max()
    steps = np.sort((entry[late] - stops[before])[before >= 0])
    step = steps[
        np.argmax(np.searchsorted(steps, steps + rounding, "right") - np.arange(len(steps)))
    ]
    exits = np.where(censored, rows.lower, rows.upper)
    if step > _SMALL_STEP * np.median(exits - np.where(late, entry, 0)):
        return None
    exits, moved = np.unique(exits), entry - step
    nearest = exits[np.minimum(np.searchsorted(exits, moved - 2 * rounding), len(exits) - 1)]
    return np.where(np.abs(nearest - moved) <= 2 * rounding, nearest, moved)


def _continue_censored_rows(rows: Rows, entry: Array, least: float) -> bool:
    """Whether censored rows end at the times ``entry`` more often than tied times would explain.

    ``entry`` has a time for each row, and at least ``least`` rows must meet a censored one.
    """
    weights = rows.counts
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
    if not meetings or meetings < least:
        return False
    # No row continues a failure, so the failures show how often times meet by chance.
    odds = weights[censored].sum() / (weights[~censored].sum() or 1.0)
    by_chance = np.minimum(entering, odds * leaving(rows.upper, ~censored)).sum()
    all_met, many = np.isclose(meetings, entering.sum()), meetings >= _FEW_MEETINGS
    if meetings > _ABOVE_CHANCE * by_chance and (all_met or many):
        return True
    # Where times often meet by chance, it is still no accident if they meet at every entry time.
    if all_met and len(times) >= _MANY_TIMES and by_chance < _OFTEN * meetings:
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
