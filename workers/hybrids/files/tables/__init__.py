"""Hybrids of two table files, written in the files' own form."""
