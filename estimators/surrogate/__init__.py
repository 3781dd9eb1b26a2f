"""The method that fits a model of the forecast to its runs, and lets it choose the next."""
