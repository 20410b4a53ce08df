"""The `structtest` command."""
