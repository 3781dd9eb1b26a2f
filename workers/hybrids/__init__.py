"""The value that each argument takes in a hybrid."""
