"""Genes and taxa: from samples or p-values to features, clades and terms."""
