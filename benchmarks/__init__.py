"""Measurements, each printed as a Markdown table. docs/benchmarks.md has the method."""
