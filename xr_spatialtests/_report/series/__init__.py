"""Words and panels of the tests of each cell's own series."""

from xr_spatialtests._report.series import trend

REPORTS = {"series.trend": trend.report}
