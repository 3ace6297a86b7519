"""Wald, score and likelihood-ratio tests."""
