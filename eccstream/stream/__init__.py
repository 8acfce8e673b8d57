"""Sectors, frames, and the encoder and decoder over them. Nothing here does I/O."""
