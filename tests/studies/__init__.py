"""Simulation studies that pytest does not run. Tests borrow their models."""
