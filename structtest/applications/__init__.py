"""Jobs that start from raw data and not from p-values."""
