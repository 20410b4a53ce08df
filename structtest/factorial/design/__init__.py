"""Stage 2: from the factors to the columns of the effects, their aliases and their heredity."""
