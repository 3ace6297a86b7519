"""Numerical methods that know nothing of a model: derivatives, integrals and roots."""
