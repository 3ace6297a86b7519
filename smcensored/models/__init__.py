"""The statsmodels classes. They hold the interface and delegate the work."""
