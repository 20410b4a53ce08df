"""The .stw format, which docs/stw-format.md defines.

Stored files rest on every line here, so nothing in this folder is shared with code that may be
tuned.
"""
