"""Sidecars: the stripes of a container, with the data left where it is."""
