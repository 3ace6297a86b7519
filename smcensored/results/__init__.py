"""The public classes of results, which delegate."""
