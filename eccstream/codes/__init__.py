"""Linear codes."""
