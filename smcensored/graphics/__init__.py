"""Plots. Each takes matplotlib axes as ``ax``, or makes its own, and returns the figure."""

from smcensored.graphics._checks import plot_counts, plot_residuals, plot_ttt
from smcensored.graphics._comparison import plot_comparison
from smcensored.graphics._curves import (
    plot_cdf,
    plot_density,
    plot_hazard,
    plot_incidence,
    plot_survival,
)
from smcensored.graphics._effects import plot_ratios, plot_standardized
from smcensored.graphics._inference import plot_posterior, plot_profile, plot_study, plot_trace
from smcensored.graphics._life_stress import plot_life_stress
from smcensored.graphics._paper import plot_probability

__all__ = [
    "plot_cdf",
    "plot_comparison",
    "plot_counts",
    "plot_density",
    "plot_hazard",
    "plot_incidence",
    "plot_life_stress",
    "plot_posterior",
    "plot_probability",
    "plot_profile",
    "plot_ratios",
    "plot_residuals",
    "plot_standardized",
    "plot_study",
    "plot_survival",
    "plot_trace",
    "plot_ttt",
]
