"""Masks, error rules and the stepping core: the only code that sees hidden p-values."""
