"""Regions of a table: boxes of rows with a high response."""
