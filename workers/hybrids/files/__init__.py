"""Inputs as the files that an unchanged program reads, and the hybrids of those files."""
