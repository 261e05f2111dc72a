"""A result in a few lines, as text and as HTML."""

from collections.abc import Sequence
from html import escape
from itertools import islice
from math import prod

import numpy as np
import xarray as xr

from xr_spatialtests._labelled.arguments import check_probability
from xr_spatialtests._report import reading
from xr_spatialtests._report.cautions import cautions
from xr_spatialtests._report.methods import REPORTS
from xr_spatialtests._report.report import Report

_MAX_ROWS = 20
_LARGE = ("shift", "moving_sum", "process", "periodogram", "spectral_density")
_NOT_SETTINGS = ("method", "format_version", "source_name", "source_long_name", "cycle_period")

Table = Sequence[Sequence[str]]


class Summary(str):
    """Text that a notebook shows as HTML."""

    _html: str

    def __repr__(self) -> str:
        return str(self)

    def _repr_html_(self) -> str:
        return self._html


def _render(title: str, findings: list[str], table: Table, notes: list[tuple[str, str]]) -> Summary:
    widths = [max(map(len, column)) for column in zip(*table, strict=True)]
    rows = ["  ".join(map(str.ljust, row, widths)).rstrip() for row in table]
    text = Summary("\n".join([title, *findings, *rows, *(f"{k}: {v}" for k, v in notes)]))
    html = [f"<p><b>{escape(title)}</b></p>", f"<p>{'<br>'.join(map(escape, findings))}</p>"]
    if table:
        tags = ["th"] + ["td"] * (len(table) - 1)
        cells = (
            "".join(f"<{tag}>{escape(cell)}</{tag}>" for cell in row)
            for tag, row in zip(tags, table, strict=True)
        )
        html.append(f"<table><tr>{'</tr><tr>'.join(cells)}</tr></table>")
    html.append(f"<p>{'<br>'.join(f'<i>{k}:</i> {escape(v)}' for k, v in notes)}</p>")
    text._html = f"<div>{''.join(html)}</div>"
    return text


def _findings(one: xr.Dataset, report: Report, level: float) -> list[str]:
    if one["pvalue"].notnull().any():
        return report.verdict(one, level)
    if one["status"].any():
        return [f"Not tested: {reading.reason(one['status'].max())}."]
    return [f"No verdict: resampling was skipped (statistic {reading.spell(one['statistic'])})."]


def _cell(values: xr.DataArray) -> str:
    spelled = [reading.spell(value) for value in values.to_numpy().ravel()]
    return ", ".join(word for word in spelled if word not in ("nan", "NaT")) or "–"


def _batch(result: xr.Dataset, report: Report, level: float) -> tuple[list[str], Table]:
    dims, pvalue = reading.batch_dims(result), reading.decisive_pvalue(result)
    shape = [result.sizes[dim] for dim in dims]
    columns = [name for name in report.columns if name in result]
    if "pvalue" in columns and pvalue.name != "pvalue":
        columns.insert(columns.index("pvalue") + 1, str(pvalue.name))
    table = [[*map(str, dims), *columns, "verdict"]]
    for index in islice(np.ndindex(*shape), _MAX_ROWS):
        one = result.isel(dict(zip(dims, index, strict=True)))
        labels = [_cell(result[dim][i]) for dim, i in zip(dims, index, strict=True)]
        verdict = _findings(one, report, level)[0]
        if "degree" not in pvalue.dims and one["pvalue"].notnull():
            verdict = "rejected" if reading.decisive_pvalue(one) <= level else "not rejected"
        table.append([*labels, *(_cell(one[name]) for name in columns), verdict])
    tested, untested = int(pvalue.count()), int(pvalue.isnull().sum())
    findings = []
    if tested and "selected" not in result:
        control = f" ({pvalue.attrs['adjustment']})" if "adjustment" in pvalue.attrs else ""
        rejected = int((pvalue <= level).sum())
        findings.append(
            f"{rejected} of {tested} tests reject at the {100 * level:g}% level{control}."
        )
    if untested:
        findings.append(f"{untested} of {pvalue.size} could not be tested.")
    if prod(shape) > _MAX_ROWS:
        findings.append(f"The first {_MAX_ROWS} of {prod(shape)} slices:")
    return findings, table


def summary(result: xr.Dataset, *, level: float | None = None) -> Summary:
    """Say in plain words what was tested, the verdict, any cautions, the settings and the source.

    Parameters
    ----------
    result : Dataset
        What a test returned, also if reopened from disk. A lazy one is computed. A batch gets a
        table, and verdicts use ``pvalue_adjusted`` where :func:`adjust_pvalues` has added it.
    level : float, optional
        The level of the verdicts: by default the test's own ``level``, else 0.05.

    Returns
    -------
    str
        Text, which a notebook shows as HTML.

    Examples
    --------
    >>> import xr_spatialtests as xst
    >>> field = xst.simulate.spherical_ar(73, 12, step=0.05)
    >>> print(xst.summary(field.sphere.cusum()))  # doctest: +ELLIPSIS
    Spherical CUSUM test: has the mean of simulated field changed?
    The mean has changed (statistic ..., p = 0.0010).
    Settings: lmin=0, lmax=12, ...
    Method: Caponera, Marinucci and Vidotto (2026), ...
    """
    result = reading.checked(result, REPORTS).drop_vars(_LARGE, errors="ignore").compute()
    level = check_probability("level", result.attrs.get("level", 0.05) if level is None else level)
    report = REPORTS[result.attrs["method"]]
    table: Table = []
    if reading.batch_dims(result):
        findings, table = _batch(result, report, level)
    else:
        findings = _findings(result, report, level)
    settings = (
        f"{key}={' '.join(map(reading.spell, np.ravel(value)))}"
        for key, value in ({**result.attrs, "level": level}).items()
        if key not in _NOT_SETTINGS and (key == "cycle" or str(value) != "none")
    )
    notes = [("Caution", line) for line in cautions(result, level)]
    notes += [("Settings", ", ".join(settings)), ("Method", report.citation)]
    title = f"{report.name}: {report.question.format(reading.subject(result))}"
    return _render(title, findings, table, notes)
