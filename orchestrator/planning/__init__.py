"""Which runs each method needs, and their keys. There is no I/O here."""
