"""The caller's table and its columns, each read as one type."""
