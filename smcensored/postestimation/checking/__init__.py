"""How well a model fits: residuals, influence and scores on new rows."""
