"""Protect byte streams against bit flips, lost blocks and slipped bytes."""
