"""What the cells of a column mean: numbers, dates, codes or text."""
