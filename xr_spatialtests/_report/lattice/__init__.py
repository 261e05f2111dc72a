"""Words and panels of the regression checks on a lattice."""

import xarray as xr

from xr_spatialtests._report.lattice import panels, words
from xr_spatialtests._report.reading import restore_dim
from xr_spatialtests._report.report import MapPanel, Panels, Report

_SOMAYASA = "Somayasa, Safani, Ngkoimani and Zamrun (2017)"
_FITS = "does the null model fit {}?"
_NEEDS = "does {} depend on {term}?"
_MAPS = ("moving_sum", "process", "residual")


def _residual(result: xr.Dataset) -> Panels:
    """Return the residual map's panel. The earliest stored results have no such map."""
    return {"residual": MapPanel(panels.residual_map)} if "residual" in result else {}


def _against_f1(result: xr.Dataset) -> Panels:
    is_t = "raw_statistic" in result and result["pvalue"].notnull()
    test = {"law": panels.t_law} if is_t else {"coefficient": panels.coefficient}
    return test | _residual(result)


def _simulated(result: xr.Dataset) -> Panels:
    law = {"law": panels.simulated_law} if result["pvalue"].notnull() else {}
    return {"map": MapPanel(panels.sums_map), **_residual(result), **law}


def _with_degree(result: xr.Dataset) -> xr.Dataset:
    whole = ("selected", "n", "n_absent", "status")
    return restore_dim(result, "degree", [name for name in result if name not in whole])


def _weighted_sum(name: str, *columns: str) -> Report:
    shown = ("coefficient", "statistic", "pvalue", "pvalue_independent", *columns)
    return Report(
        name,
        _NEEDS,
        _SOMAYASA,
        words.against_f1,
        _against_f1,
        shown,
        cautions=words.cautions,
        fallback="pvalue_independent",
        estimates=("coefficient",),
        drawn_only=_MAPS,
    )


def _residual_check(name: str, citation: str) -> Report:
    shown = ("mean_residual", "statistic", "pvalue", "pvalue_independent")
    return Report(
        name,
        _FITS,
        citation,
        words.model_check,
        _simulated,
        shown,
        cautions=words.cautions,
        fallback="pvalue_independent",
        estimates=("mean_residual",),
        drawn_only=_MAPS,
    )


REPORTS = {
    "lattice.mosum": _weighted_sum("MOSUM check", "efficiency"),
    "lattice.cusum": _weighted_sum("CUSUM check"),
    "lattice.scan": _residual_check("Moving-sum scan", f"an extension of {_SOMAYASA}"),
    "lattice.partial_sums": _residual_check("Partial-sum check", _SOMAYASA),
    "lattice.trend_order": Report(
        "Trend order",
        "which polynomial surface fits {}?",
        _SOMAYASA,
        words.trend_order,
        lambda result: {"degrees": panels.degrees_tested} | _residual(result),
        ("selected",),
        cautions=words.cautions,
        fallback="pvalue_independent",
        test=words.constant_test,
        estimates=("selected",),
        prepare=_with_degree,
        drawn_only=_MAPS,
    ),
}
