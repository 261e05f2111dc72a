"""Tests of a map on a rectangular lattice."""

ACCESSOR_METHODS: tuple[str, ...] = ()
