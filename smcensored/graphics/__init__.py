"""Plots. Each takes matplotlib axes as ``ax``, or makes its own, and returns the figure."""

from smcensored.graphics._checks import plot_counts, plot_probability, plot_residuals, plot_ttt
from smcensored.graphics._curves import (
    plot_cdf,
    plot_comparison,
    plot_density,
    plot_hazard,
    plot_incidence,
    plot_survival,
)
from smcensored.graphics._inference import plot_posterior, plot_profile, plot_study, plot_trace

__all__ = [
    "plot_cdf",
    "plot_comparison",
    "plot_counts",
    "plot_density",
    "plot_hazard",
    "plot_incidence",
    "plot_posterior",
    "plot_probability",
    "plot_profile",
    "plot_residuals",
    "plot_study",
    "plot_survival",
    "plot_trace",
    "plot_ttt",
]
