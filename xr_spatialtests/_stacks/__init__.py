"""A stack of maps that serves as its own reference."""
