"""Other rows than the fitted ones, read and encoded as those were."""
