"""The private folder that runs are made in, and what they read there and outside."""
