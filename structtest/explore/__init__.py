"""The web page for an `Analysis`. Only `server` needs the extra."""
