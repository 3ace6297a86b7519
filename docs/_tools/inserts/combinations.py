"""The unseen code of combinations.md."""

from docs._tools.inserts import show_table
from smcensored.specification.combinations import REFUSED


def _show_refusals(mathematical):
    """A line for each set of pairs. Sets that share a reason give it once."""
    lines = []
    for row in REFUSED:
        if row.mathematical == mathematical:
            explanation = [row.reason, row.way_out]
            for left, right in row.pairs:
                lines.append(["; ".join(left), "; ".join(right), *explanation])
                explanation = ["As above.", "As above."]
    show_table(["Any of these", "With any of these", "Reason", "Instead"], lines)


def ruled_out():
    _show_refusals(mathematical=True)


def not_provided():
    _show_refusals(mathematical=False)
