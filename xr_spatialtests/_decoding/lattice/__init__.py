"""Recognise the axes of a lattice, and read the terms and windows that refer to them."""
