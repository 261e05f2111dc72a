"""A result in a few lines, as text and as HTML."""

from html import escape

import numpy as np
import xarray as xr

from xr_spatialtests._labelled.arguments import check_probability
from xr_spatialtests._numerics.status import Status
from xr_spatialtests._report import reading
from xr_spatialtests._report.cautions import cautions
from xr_spatialtests._report.methods import results_in, with_report
from xr_spatialtests._report.report import Report, Table

_MAX_ROWS = 20
_NOT_SETTINGS = (
    "method",
    "format_version",
    "source_name",
    "source_long_name",
    "cycle_period",
    "cycle_step",
    "cycle_step_unit",
    "cycle_years_spanned",
    "left_out",
)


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
    if reading.inconclusive(one).any():
        return [f"No verdict: {reading.reason(Status.INCONCLUSIVE)}."]
    if one["status"].any():
        return [f"Not tested: {reading.reason(one['status'].max())}."]
    statistic = f" (statistic {reading.spell(one['statistic'])})" if "statistic" in one else ""
    return [f"No verdict: resampling was skipped{statistic}."]


def _cell(result: xr.Dataset, values: xr.DataArray) -> str:
    flat = values.to_numpy().ravel()
    if "flag_meanings" in values.attrs:
        words = values.attrs["flag_meanings"].replace("_", "-").split()
        meanings = dict(zip(np.ravel(values.attrs["flag_values"]), words, strict=True))
        spelled = [meanings.get(value, "nan") for value in flat]
    elif flat.dtype.kind in "MO":
        spelled = [reading.spell_date(result, value) for value in flat]
    else:
        spelled = [reading.spell(value) for value in flat]
    return ", ".join(word for word in spelled if word not in ("nan", "NaT")) or "–"


def _counts(result: xr.Dataset, level: float) -> list[str]:
    """Count the tests that reject once adjusted, and those without a verdict."""
    pvalue, doubtful = reading.adjusted_pvalue(result), reading.inconclusive(result)
    lines, tests = [], reading.is_test(result).variable.set_dims(pvalue.sizes)
    total = int(tests.sum())
    if tested := int(pvalue.count()):
        rejected = int(((pvalue <= level) & ~doubtful).sum())
        alone = int(((result["pvalue"] <= level) & ~doubtful).sum())
        control = f" ({pvalue.attrs['adjustment']})" if "adjustment" in pvalue.attrs else ""
        lines.append(
            f"{rejected} of {tested} tests reject at the {100 * level:g}% level, adjusted for "
            f"their number{control}" + (f"; {alone} would unadjusted." if alone > rejected else ".")
        )
    if doubtful.any():
        lines.append(f"{int(doubtful.sum())} of {total} are inconclusive.")
    if untested := int((pvalue.isnull() & ~doubtful & tests).sum()):
        lines.append(f"{untested} of {total} could not be tested.")
    return lines


def _short_verdict(one: xr.Dataset, report: Report, level: float) -> str:
    if one["pvalue"].ndim or one["pvalue"].isnull():
        return _findings(one, report, level)[0]
    if reading.inconclusive(one).any():
        return "inconclusive"
    return "rejected" if reading.rejects(one, level) else "not rejected"


def _batch(result: xr.Dataset, report: Report, level: float) -> tuple[list[str], Table]:
    dims, findings = report.batch_dims(result), []
    if report.is_one_test(result):
        findings = _counts(result, level)
        result = result.assign(pvalue_adjusted=reading.adjusted_pvalue(result).variable)
    tests = reading.is_test(result).variable.set_dims(
        {**result["pvalue"].sizes, **result["status"].sizes}
    )
    tests = tests.any([dim for dim in tests.dims if dim not in dims]).transpose(*dims)
    slices = np.argwhere(tests.to_numpy())
    columns = [name for name in report.columns if name in result]
    if "pvalue" in columns and "pvalue_adjusted" in result:
        columns.insert(columns.index("pvalue") + 1, "pvalue_adjusted")
    labels = [reading.spell_labels(result[dim]) for dim in dims]
    table = [[*map(str, dims), *columns, "verdict"]]
    for index in slices[:_MAX_ROWS]:
        one = reading.select_slice(result, dict(zip(dims, index, strict=True)))
        absent = str(one["absent_dims"].item()).split() if "absent_dims" in one.coords else []
        places = zip(dims, labels, index, strict=True)
        table.append(
            [
                *("–" if str(dim) in absent else spelled[i] for dim, spelled, i in places),
                *(_cell(one, one[name]) for name in columns),
                _short_verdict(one, report, level),
            ]
        )
    if len(slices) > _MAX_ROWS:
        findings.append(f"The first {_MAX_ROWS} of {len(slices)} slices:")
    return findings, table


def _left_out(result: xr.Dataset | xr.DataTree) -> list[tuple[str, str]]:
    listed = result.attrs.get("left_out")
    return [("Variables left out", listed)] if listed else []


def _summarise(result: xr.Dataset, report: Report, level: float, where: str = "") -> Summary:
    table: Table = []
    if report.batch_dims(result):
        whole = report.batch_verdict
        findings, table = whole(result, level) if whole else _batch(result, report, level)
    else:
        findings = _findings(reading.select_slice(result, {}), report, level)
    settings = (
        f"{key}={' '.join(map(reading.spell, np.ravel(value)))}"
        for key, value in ({**result.attrs, "level": level}).items()
        if key not in _NOT_SETTINGS and (key == "cycle" or str(value) != "none")
    )
    notes = [("Caution", line) for line in cautions(result, report, level, findings)]
    notes += _left_out(result)
    notes += [("Settings", ", ".join(settings)), ("Method", report.citation)]
    title = f"{where}{report.name}: {report.question.format(reading.subject(result))}"
    return _render(title, findings, table, notes)


def _level(result: xr.Dataset, level: float | None) -> float:
    return check_probability("level", reading.level_of(result) if level is None else level)


def _worded(result: xr.Dataset, report: Report) -> xr.Dataset:
    return result.drop_vars(report.drawn_only, errors="ignore")


def _summarise_tree(tree: xr.DataTree, level: float | None) -> Summary:
    nodes = {
        p: (_worded(r, report).compute(), report) for p, (r, report) in results_in(tree).items()
    }
    parts = [_summarise(r, report, _level(r, level), f"{p}: ") for p, (r, report) in nodes.items()]
    if len(nodes) > 1 and all(report.is_one_test(r) for r, report in nodes.values()):
        tests = reading.all_tests({path: result for path, (result, _) in nodes.items()})
        parts.insert(0, _render("The whole tree", _counts(tests, _level(tests, level)), [], []))
    untested = (node for node in tree.subtree if _left_out(node) and not node.data_vars)
    parts += [
        _render(f"{node.path}: nothing was tested", [], [], _left_out(node)) for node in untested
    ]
    text = Summary("\n\n".join(parts))
    text._html = "".join(part._html for part in parts)
    return text


def summary(result: xr.Dataset | xr.DataTree, *, level: float | None = None) -> Summary:
    """Say in plain words what was tested, the verdict, any cautions, the settings and the source.

    Parameters
    ----------
    result : Dataset or DataTree
        What a test returned, also if reopened from disk. A lazy one is computed. A batch gets a
        table, whose verdicts are adjusted for their number: by ``pvalue_adjusted`` where
        :func:`adjust_pvalues` has added it, else by the false discovery rate.
    level : float, optional
        The level of the verdicts: by default the test's own ``level``, else 0.05.

    Returns
    -------
    str
        Text, which a notebook shows as HTML.

    Raises
    ------
    TypeError
        If ``result`` is not what a test returned, or has lost its attributes.

    Examples
    --------
    >>> import xr_spatialtests as xst
    >>> field = xst.simulate.spherical_ar(73, 12, step=0.05)
    >>> print(xst.summary(field.sphere.cusum()))  # doctest: +ELLIPSIS
    Spherical CUSUM test: has the mean of simulated field changed?
    The mean has changed...
    Settings: lmin=0, lmax=12, ...
    Method: Caponera, Marinucci and Vidotto (2026), ...
    """
    if isinstance(result, xr.DataTree):
        return _summarise_tree(result, level)
    result, report = with_report(result)
    level = _level(result, level)
    return _summarise(_worded(result, report).compute(), report, level)
