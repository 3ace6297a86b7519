"""Sizes above which work is refused before anything is allocated."""

from dataclasses import dataclass

from smcensored._errors import DataError


@dataclass(slots=True)
class Limits:
    """The package's size limits. Change them on ``smcensored.limits``.

    Attributes
    ----------
    max_bytes : int
        Size of one design matrix, prediction grid or stored set of replicates.
    max_columns : int
        Columns of one design matrix.
    """

    max_bytes: int = 4 * 2**30
    max_columns: int = 2000


limits = Limits()


def check_size(what: str, rows: int, columns: int, advice: str) -> None:
    """Refuse a table of floats that would pass ``limits.max_bytes``."""
    size = 8 * int(rows) * int(columns)
    if size > limits.max_bytes:
        raise DataError(
            f"{what} would hold {rows:,} x {columns:,} numbers ({size / 2**30:,.1f} GiB), above "
            f"the limit of {limits.max_bytes / 2**30:.3g} GiB. {advice}, or raise "
            "smcensored.limits.max_bytes."
        )


def check_design(what: str, rows: int, columns: int) -> None:
    """Refuse a design matrix that is too large or too wide."""
    advice = "Look for a factor with a level for nearly every row, such as an identifier"
    check_size(what, rows, columns, advice)
    if columns > limits.max_columns:
        raise DataError(
            f"{what} would have {columns:,} columns ({8 * rows * columns / 2**30:,.2f} GiB), "
            f"above the limit of {limits.max_columns:,}. {advice}, or raise "
            "smcensored.limits.max_columns."
        )
