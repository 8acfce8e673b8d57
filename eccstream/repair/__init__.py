"""Repairs in place: the one driver, its journal, and telling an edit from rot."""
