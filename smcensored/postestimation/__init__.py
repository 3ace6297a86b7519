"""What follows from the record of a fit: tables, predictions, tests and summaries."""
