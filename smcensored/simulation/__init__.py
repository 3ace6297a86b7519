"""Random outcomes of a model, samples as a study would record them, and their refits."""
