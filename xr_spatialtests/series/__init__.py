"""Tests of each cell's own series: any grid, stations, or one series."""

__all__: list[str] = []

ACCESSOR_METHODS = __all__
