"""Sizes above which work is refused before anything is allocated."""

from dataclasses import dataclass

from smcensored._errors import DataError


@dataclass(slots=True)
class Limits:
    """The package's size limits. Change them on ``smcensored.limits``.

    Attributes
    ----------
    max_bytes : int
        Size of one design matrix as it is stored, prediction grid or set of replicates.
    max_columns : int
        Columns of one design matrix that are stored in full. It also limits the knots of a spline
        and the cuts of a piecewise hazard, each of which has a coefficient.
    max_sparse_columns : int
        All the columns of a design matrix that has sparse ones, as a factor with many levels does.
        The covariance is dense, so time grows with their cube and memory with their square.
    max_replicates : int
        Replicates of a simulation or a bootstrap, and draws of the coefficients.
    max_settings : int
        Combinations of the values that ``standardize`` imposes.
    """

    max_bytes: int = 4 * 2**30
    max_columns: int = 2000
    max_sparse_columns: int = 5000
    max_replicates: int = 10**8
    max_settings: int = 100_000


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


def check_replicates(name: str, count: float) -> None:
    """Refuse a number of replicates or draws, given as the argument ``name``, that is too large."""
    if count > limits.max_replicates:
        raise DataError(
            f"{name}={int(count):,} is above the limit of {limits.max_replicates:,}. Some "
            "thousands are usually enough. Ask for fewer, or raise "
            "smcensored.limits.max_replicates."
        )


def check_settings(count: int) -> None:
    """Refuse too many combinations of imposed values, each of which takes a pass over the rows."""
    if count > limits.max_settings:
        raise DataError(
            f"set= has {count:,} combinations of values, above the limit of "
            f"{limits.max_settings:,}. Give a few values of each variable, or raise "
            "smcensored.limits.max_settings."
        )


def check_columns(what: str, columns: float, advice: str) -> None:
    """Refuse a spline or a piecewise hazard with more coefficients than a design may have."""
    if columns > limits.max_columns:
        raise DataError(
            f"{what} would need {columns:,.0f} coefficients or more, above the limit of "
            f"{limits.max_columns:,}. {advice}, or raise smcensored.limits.max_columns."
        )


def check_design(what: str, rows: int, columns: int, stored: int | None = None) -> None:
    """Refuse a design matrix that is too large or too wide.

    If it is sparse, ``stored`` is the number of values that it keeps for each row.
    """
    advice = "Look for a factor with a level for nearly every row, such as an identifier"
    dense = columns if stored is None else stored
    check_size(what, rows, dense, advice)
    if dense > limits.max_columns:
        raise DataError(
            f"{what} would have {dense:,} columns ({8 * rows * dense / 2**30:,.2f} GiB), "
            f"above the limit of {limits.max_columns:,}. {advice}, or raise "
            "smcensored.limits.max_columns."
        )
    if columns > max(limits.max_columns, limits.max_sparse_columns):
        raise DataError(
            f"{what} would have {columns:,} columns ({8 * columns**2 / 2**30:,.2f} GiB for each "
            f"copy of their covariance), above the limit of {limits.max_sparse_columns:,}. Merge "
            "levels, make them a random effect with groups=, or raise "
            "smcensored.limits.max_sparse_columns."
        )
