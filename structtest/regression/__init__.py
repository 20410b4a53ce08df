"""Variable selection: paths and knockoffs."""
