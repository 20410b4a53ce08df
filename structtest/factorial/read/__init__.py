"""Stage 1: from a table of runs to its response, factors, blocks and strata."""
