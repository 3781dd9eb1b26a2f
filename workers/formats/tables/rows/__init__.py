"""Which rows of a file are the table: not its title, its totals or its notes."""
