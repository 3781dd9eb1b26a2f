"""Build one hybrid, call the forecast and check its output, here or on Ray actors."""
