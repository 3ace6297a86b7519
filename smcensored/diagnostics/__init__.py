"""Nonparametric estimates, residuals and tests of fit. Private."""
