"""Words and panels of long memory."""

from collections.abc import Callable

import xarray as xr

from xr_spatialtests._report.memory import panels, series, words
from xr_spatialtests._report.report import Report

_SOURCES = (
    "Ovalle-Muñoz and Ruiz-Medina (2024), doi:10.1007/s11749-023-00913-7; "
    "Qu (2011) for spurious memory"
)

REPORTS: dict[str, Report | Callable[[xr.Dataset], Report]] = {
    "series.memory": series.report,
    "sphere.lrd_spectrum": Report(
        "Long memory",
        "does {} have long memory?",
        _SOURCES,
        words.words,
        lambda _: {"alpha": panels.alpha_by_degree, "spectra": panels.spectra},
        ("alpha_overall", "alpha_overall_se", "pvalue_overall", "pvalue_beyond_change"),
        cautions=words.cautions,
        test=words.overall_test,
        prepare=words.prepare,
        drawn_only=("periodogram", "spectral_density"),
        batch_panels=panels.batch_panels,
    ),
}
