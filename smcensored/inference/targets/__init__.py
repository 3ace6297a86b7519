"""Functions of the coefficients for which confidence intervals can be had."""
