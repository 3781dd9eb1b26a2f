"""Code that is named in a study: read from its files, hashed, and imported from those bytes."""
