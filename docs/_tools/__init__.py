"""What keeps the manual's outputs, tables and pictures true. See docs/architecture.md."""
