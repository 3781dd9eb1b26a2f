"""Digests of values and code, and of what a run read."""
