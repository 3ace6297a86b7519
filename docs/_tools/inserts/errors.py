"""The unseen code of errors.md."""

import smcensored as smc
from docs._tools.inserts import show_table


def size_limits():
    limits = [
        (
            "max_bytes",
            f"{smc.limits.max_bytes / 2**30:g} GiB",
            "One design matrix as it is stored, prediction grid, or set of replicates or draws",
        ),
        (
            "max_columns",
            f"{smc.limits.max_columns:,}",
            "The columns of one design matrix that are stored in full, those of a spline, and "
            "the number of knots or cuts",
        ),
        (
            "max_sparse_columns",
            f"{smc.limits.max_sparse_columns:,}",
            "All the columns of a design with sparse ones, as a factor of many levels has",
        ),
        (
            "max_replicates",
            f"{smc.limits.max_replicates:,}",
            "Replicates of a simulation or a bootstrap, and draws of the coefficients",
        ),
        (
            "max_settings",
            f"{smc.limits.max_settings:,}",
            "Combinations of the values in `standardize(set=)`",
        ),
    ]
    show_table(
        ["Setting", "Default", "Applies to"],
        [(f"`smc.limits.{name}`", *rest) for name, *rest in limits],
    )
