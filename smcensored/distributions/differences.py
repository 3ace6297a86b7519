"""The former home of `differentiate`, from which two modules still import it."""

from smcensored.numerics.finite_differences import differentiate

__all__ = ["differentiate"]
