"""The driver: from the runs that a study needs to stored values."""
