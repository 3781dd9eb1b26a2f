"""Reading and writing tables, outputs and intermediate results."""
