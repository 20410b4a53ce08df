"""Readers for the files in which hierarchies arrive."""
