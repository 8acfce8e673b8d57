"""Protect, verify and repair many files: here, on several cores, or on a cluster."""
