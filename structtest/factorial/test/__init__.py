"""Stage 3: from the columns and the response to the estimate and p-value of each effect."""
