"""Show a result: in words, in a figure, or as it is worked out."""
