"""Files on disk: their hashes, which belong to a study, and the names of those that a run read."""
