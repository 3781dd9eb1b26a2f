"""Explain why a forecast moved between two runs."""
