"""Workbooks that are models: their cells, what their output needs, and their recalculation."""
