"""Harrell's C: how often a model puts two rows in the order in which they are known to lie."""

from __future__ import annotations

import numpy as np

from smcensored._errors import DataError
from smcensored._types import Array
from smcensored.data.rows import Rows


def concordance(rows: Rows, predicted: Array) -> float:
    """The weighted share of ordered pairs whose later row is ``predicted`` higher; a tie is half.

    A pair is ordered if one row lies wholly below the other, which had entered by then.
    """
    bounds = np.concatenate([rows.lower, rows.upper, rows.window[0]])
    # Odd places stand between the values, for the bounds that exclude theirs.
    lower, upper, entry = 2 * np.unique(bounds, return_inverse=True)[1].reshape(3, -1)
    lower += rows.lower < rows.upper
    upper -= 0 if rows.strict is None else rows.strict
    ended, late = np.flatnonzero(rows.upper < np.inf), np.flatnonzero(rows.window[0] > -np.inf)
    # Going back in time, a row joins those at risk at its lower bound and leaves at its entry.
    # At its upper bound it is compared with them.
    places = np.concatenate([upper[ended], lower, np.minimum(entry + 1, lower)[late]])
    order, weights = np.argsort(-places, kind="stable"), rows.counts
    row = np.concatenate([ended, np.arange(len(rows)), late])[order]
    role = np.repeat([0, 1, -1], [len(ended), len(rows), len(late)])[order]
    joining, compared = weights[row] * role, weights[row] * (role == 0)
    if not compared @ np.cumsum(role):
        raise DataError(
            "No two rows are known to be in order, so there is no concordance. It needs an event "
            "that another row outlasts."
        )
    ranks = np.unique(predicted, return_inverse=True)[1][row]
    return 0.5 + _excess(ranks, joining, compared) / (2 * float(compared @ np.cumsum(joining)))


def _excess(ranks: Array, joining: Array, compared: Array) -> float:
    """The sum over j < i of ``joining[j] * compared[i] * sign(ranks[j] - ranks[i])``.

    A pair is counted at the highest bit in which its ranks differ. A stable partition by each bit
    keeps the ranks that agree so far together and in order, so each bit costs a few passes.
    """
    total, positions = 0.0, np.arange(len(ranks))
    for bit in reversed(range(int(ranks.max()).bit_length())):
        high, begins = (ranks >> bit) & 1 == 1, np.diff(ranks >> (bit + 1), prepend=-1) != 0
        first = np.maximum.accumulate(positions * begins)
        for sign, side in ((1, high), (-1, ~high)):
            before = np.cumsum(own := joining * side) - own
            total += sign * float((compared * ~side) @ (before - before[first]))
        order = np.argsort(high, kind="stable")
        ranks, joining, compared = ranks[order], joining[order], compared[order]
    return total
