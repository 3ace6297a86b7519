"""Covariances, intervals and predictions from a fitted likelihood. Private."""
