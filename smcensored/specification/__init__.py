"""What a model is, apart from any fit: its family, its data and its coefficients."""
