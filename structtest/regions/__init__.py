"""Boxes of rows with a high response."""
