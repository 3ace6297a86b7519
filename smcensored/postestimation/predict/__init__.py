"""Predictions from a fit: for rows, for populations and for the future."""
