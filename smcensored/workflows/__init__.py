"""Jobs that make several models, or none."""
