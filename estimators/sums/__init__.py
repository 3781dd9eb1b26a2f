"""Exact answers for a forecast that is a sum of small parts."""
