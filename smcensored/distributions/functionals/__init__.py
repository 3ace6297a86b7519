"""Numbers that follow from any family, such as its moments and its information."""
