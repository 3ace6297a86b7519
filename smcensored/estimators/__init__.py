"""Other routes to the maximum, and other estimators. Private."""
