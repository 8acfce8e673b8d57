"""One parity file for a whole folder."""
