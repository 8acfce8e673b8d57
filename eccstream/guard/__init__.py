"""A guarded folder: a set in parts, which one command keeps up for years."""
