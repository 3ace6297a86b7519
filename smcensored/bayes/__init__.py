"""Posterior densities, their samplers, and Bayes estimates. Private."""
