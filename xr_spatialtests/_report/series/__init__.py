"""Words and panels of the tests of each cell's own series."""

from xr_spatialtests._report.report import Report

REPORTS: dict[str, Report] = {}
