"""The report of every method, by the name that its results carry."""

from collections.abc import Callable
from typing import Any

import xarray as xr

from xr_spatialtests._labelled.results import FORMAT_VERSION
from xr_spatialtests._report import along_time, lattice, memory, normality
from xr_spatialtests._report.reading import select_slice, with_plain_attrs
from xr_spatialtests._report.report import Report

# A method with several forms lists a function that chooses the report of a result.
REPORTS: dict[str, Report | Callable[[xr.Dataset], Report]] = {
    **along_time.REPORTS,
    **memory.REPORTS,
    **lattice.REPORTS,
    **normality.REPORTS,
}


def with_report(result: Any) -> tuple[xr.Dataset, Report]:
    """Return a result, prepared for reading, and its report. Anything else is refused."""
    if not isinstance(result, xr.Dataset) or result.attrs.get("method") not in REPORTS:
        raise TypeError(
            f"Expected the Dataset that a test returns, with its attrs. The tests are {[*REPORTS]}."
        )
    if result.attrs.get("format_version", FORMAT_VERSION) > FORMAT_VERSION:
        raise ValueError(
            "A later release of xr_spatialtests wrote this result. Upgrade to read it."
        )
    result = with_plain_attrs(result)
    listed = REPORTS[result.attrs["method"]]
    report = listed if isinstance(listed, Report) else listed(result)
    result = report.prepare(result)
    # A batch of one is no batch.
    tests = report.test(result, 0.05)[0]
    lone = [dim for dim, size in tests.sizes.items() if size == 1 and dim not in report.cells]
    return select_slice(result, dict.fromkeys(lone, 0)), report


def results_in(tree: xr.DataTree) -> dict[str, tuple[xr.Dataset, Report]]:
    """Return the result and the report of each node that holds data, by its path."""
    nodes = {node.path: with_report(node.to_dataset()) for node in tree.subtree if node.data_vars}
    if not nodes:
        raise TypeError("Expected the DataTree that a test returns, but this one holds no data.")
    return nodes
