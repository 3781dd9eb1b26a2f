"""The record of a finished study, and the ways to check it."""
