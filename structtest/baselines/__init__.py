"""The non-interactive procedures."""
