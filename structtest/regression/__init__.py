"""Variable selection: p-values along a regression path, and masking on knockoff statistics."""
