"""Child processes: starting them, keeping what they print, and leaving none behind."""
