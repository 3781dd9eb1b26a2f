"""The Runner contract, and one file for each kind of forecast."""
