"""Recognise the grid of a field."""
