"""Methods that estimate from a random sample of hybrids."""
