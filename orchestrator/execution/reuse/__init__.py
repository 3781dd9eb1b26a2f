"""What decides, beside a study's own text, which stored values apply."""
