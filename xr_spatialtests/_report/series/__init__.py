"""Words and panels of the tests of each cell's own series."""

from xr_spatialtests._report.series import breaks, trend

REPORTS = {"series.breaks": breaks.report, "series.trend": trend.report}
