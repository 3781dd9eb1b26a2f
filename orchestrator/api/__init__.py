"""The Python interface: attribute, Study and Result."""
