"""Undo files: what a repair displaced, and putting it back."""
