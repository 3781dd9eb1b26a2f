"""Whether stored runs still hold, and what they were made with."""
