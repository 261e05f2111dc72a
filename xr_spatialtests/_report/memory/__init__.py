"""Words and panels of long memory."""

from collections.abc import Iterator

import xarray as xr

from xr_spatialtests._report.memory import panels
from xr_spatialtests._report.reading import (
    decisive_pvalue,
    spell_list,
)
from xr_spatialtests._report.reading import evidence as evidence
from xr_spatialtests._report.reading import rejects as rejects
from xr_spatialtests._report.reading import spell as spell
from xr_spatialtests._report.reading import spell_p as spell_p
from xr_spatialtests._report.report import Condition, Report
from xr_spatialtests._report.report import Panels as Panels

_OVALLE = "Ovalle-Muñoz and Ruiz-Medina (2024), doi:10.1007/s11749-023-00913-7"


def _memory(one: xr.Dataset, level: float) -> list[str]:
    pvalue = decisive_pvalue(one)
    found, tested = one.isel(degree=(pvalue <= level).to_numpy()), int(pvalue.count())
    if not found.degree.size:
        return [
            f"There is no significant evidence of long memory at the {tested} degree(s) tested."
        ]
    alpha = " to ".join(dict.fromkeys(f"{a:.2f}" for a in (found.alpha.min(), found.alpha.max())))
    return [
        f"Long memory at {found.degree.size} of {tested} degree(s): {spell_list(found.degree)}.",
        f"There α = 2d is {alpha}.",
    ]


def _cautions(result: xr.Dataset, level: float) -> Iterator[Condition]:
    pvalue = result["pvalue"]
    if "alpha" in result and not result.attrs.get("detrend"):
        yield pvalue <= level, "Breaks and trends imitate long memory; compare with detrend=True"


REPORTS = {
    "sphere.lrd_spectrum": Report(
        "Long memory by degree",
        "does {} have long memory?",
        _memory,
        (),
        _OVALLE,
        _cautions,
        lambda _: {"alpha": panels.alpha_by_degree, "spectra": panels.spectra},
    ),
}
