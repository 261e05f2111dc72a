"""A global or regional field becomes a record of coefficients, and coefficients become maps."""
