"""Forecasts with a figure for each row of a table: each row is a game of its own."""
