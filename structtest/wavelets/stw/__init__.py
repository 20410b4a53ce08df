"""The .stw format (docs/stw-format.md). Stored files rest on every line here, so nothing in this
folder is shared with code that may be tuned."""
