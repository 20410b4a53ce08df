"""Stage 4: from the tests to the least level at which each effect is selected."""
