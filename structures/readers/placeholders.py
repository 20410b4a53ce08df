"""What files hold where there is no value, or no name."""

MISSING = ("", "NA", "NaN", "nan", "N/A", "n/a", "#N/A", "<NA>", "NULL", "null")

# What is written where there is no name. Case matters, since "Na" and "Nan" are genes' symbols.
# Affymetrix writes "---". In an experiment's design "-" is a level, so these do not apply there.
DASHES = ("-", "--", "---", "\N{EN DASH}", "\N{EM DASH}")
PLACEHOLDERS = frozenset({*MISSING, *DASHES, ".", "?", "None"})
