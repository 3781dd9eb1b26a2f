"""What the user asked for: the study file, its inputs and their identities."""
