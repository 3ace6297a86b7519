"""Likelihood, solver and detection of a missing maximum. Private; arrays in, arrays out."""
