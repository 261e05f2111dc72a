"""A result in a few lines, as text and as HTML."""

import re
from collections.abc import Sequence
from html import escape
from itertools import islice

import numpy as np
import xarray as xr

from xr_spatialtests._numerics.status import Status
from xr_spatialtests._numerics.verdict import Verdict
from xr_spatialtests._report import notes, reading, verdicts
from xr_spatialtests._report.methods import results_in, with_report
from xr_spatialtests._report.report import Report
from xr_spatialtests._report.spelling import sentence, spell, spell_date, with_units

# Rows of cells, the headings first.
Table = Sequence[Sequence[str]]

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
    "source_valid_range",
    # Sentences give these.
    "first_pair",
    "n_pairs",
    "pairing_doubt",
    "unseen_bounds",
    "unit_offset",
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


def _not_tested(one: xr.Dataset) -> str:
    statuses, counts = np.unique(one["status"], return_counts=True)
    if not statuses.any():
        statistic = (
            f" (statistic {spell(one['statistic'])})"
            if np.size(one.get("statistic", ())) == 1
            else ""
        )
        return f"no verdict: resampling was skipped{statistic}"
    # The empty cells of a map are its land or its sea, and not why the others have no test.
    counts[np.isin(statuses, [Status.OK, Status.EMPTY])] = 0
    status = statuses[counts.argmax()] if counts.any() else statuses.max()
    return f"not tested: {reading.reason(status)}"


def _slice(one: xr.Dataset, report: Report) -> tuple[list[str], list[str]]:
    """Return the verdict and sizes of one slice, and its advice."""
    answer = Verdict(int(verdicts.answers(one, report.cells)))
    if answer == Verdict.NOT_TESTED and not np.isfinite(one.get(report.fallback, np.nan)).any():
        return [sentence(_not_tested(one))], []
    words = report.words(one)
    support = words.support
    if not support and not report.cells and one["decisive"].notnull().all():
        support = verdicts.spell_support(one)
    support = support and f" ({support})"
    lead = {
        Verdict.FOUND: f"{words.claim}{support}",
        Verdict.NOT_FOUND: f"there is no significant evidence of {words.sought}{support}",
        Verdict.INCONCLUSIVE: f"the test is inconclusive{support}: {words.weakness}",
    }.get(answer) or _not_tested(one)
    # The name of a variable keeps its case.
    name = one.attrs.get("source_name", "")
    first = f"{lead}." if name and re.match(rf"{re.escape(name)}\b", lead) else sentence(lead)
    return [first, *map(sentence, words.sizes)], [*words.advice]


def _cell(one: xr.Dataset, values: xr.DataArray) -> str:
    flat = values.to_numpy().ravel()
    if "flag_meanings" in values.attrs:
        words = values.attrs["flag_meanings"].replace("_", "-").split()
        meanings = dict(zip(np.ravel(values.attrs["flag_values"]), words, strict=True))
        spelled = [meanings.get(value, "nan") for value in flat]
    elif flat.dtype.kind in "MO":
        spelled = [spell_date(one, value) for value in flat]
    else:
        spelled = [spell(value) for value in flat]
    known = ", ".join(word for word in spelled if word not in ("nan", "NaT"))
    is_bound = str(values.name).endswith(("_lower", "_upper"))
    return with_units(known, "1" if is_bound else values.attrs.get("units", "1")) if known else "–"


def _row(one: xr.Dataset, report: Report) -> dict[str, str]:
    if report.row:
        row = report.row(one)
    else:
        row = {name: _cell(one, one[name]) for name in report.columns if name in one}
        row["adjusted"] = _cell(one, one["decisive"])
    return row | {"verdict": verdicts.spell_verdict(verdicts.answers(one, report.cells).item())}


def _counts(result: xr.Dataset, report: Report | None = None) -> list[str]:
    """Count the slices of a batch by their verdicts."""
    cells, level = report.cells if report else (), verdicts.level_of(result)
    total = int(reading.is_test(result).any(cells).sum())
    answers = verdicts.answers(result, cells)
    rejected, weak = (int((answers == v).sum()) for v in (Verdict.FOUND, Verdict.INCONCLUSIVE))
    tested, lines = int((answers != Verdict.NOT_TESTED).sum()), []
    if tested:
        what = "maps have significant cells" if cells else "tests reject"
        line = f"{rejected} of {tested} {what} at the {100 * level:g}% level"
        if how := result["decisive"].attrs.get("adjustment"):
            is_by_map = cells and "pvalue_adjusted" not in result
            family = "the number of cells in each" if is_by_map else "their number"
            line += f", allowing for {family} ({how})"
        alone = 0 if cells else int((result["unadjusted"] <= level).sum())
        lines.append(
            line + (f". Without that allowance, {alone} would." if alone > rejected else ".")
        )
    if weak:
        lines.append(f"{weak} of {total} {'is' if weak == 1 else 'are'} inconclusive.")
    if tested < total:
        lines.append(f"{total - tested} of {total} could not be tested.")
    if report:
        lines += map(sentence, report.preface(result))
    if total > _MAX_ROWS and report:
        lines.append(f"The table shows the first {_MAX_ROWS} of {total}.")
    return lines


def _table(result: xr.Dataset, report: Report) -> Table:
    dims = report.batch_dims(result)
    slices = islice(reading.tested_slices(result, dims), _MAX_ROWS)
    rows = [(labels, _row(one, report)) for labels, one in slices]
    headings = [[*map(str, dims), *row] for _, row in rows[:1]]
    return headings + [[*labels, *row.values()] for labels, row in rows]


def _variables_left_out(result: xr.Dataset | xr.DataTree) -> list[tuple[str, str]]:
    listed = result.attrs.get("left_out")
    return [("Variables left out", listed)] if listed else []


def _summarise(result: xr.Dataset, report: Report, where: str = "") -> Summary:
    table: Table = []
    if report.batch_dims(result):
        findings, table = _counts(result, report), _table(result, report)
        advice = [*notes.batch_advice(result, report)]
    else:
        findings, advice = _slice(result, report)
    settings = (
        f"{key}={' '.join(map(spell, np.ravel(value)))}"
        for key, value in ({**result.attrs, "level": verdicts.level_of(result)}).items()
        if key not in _NOT_SETTINGS and (key == "cycle" or str(value) != "none")
    )
    after = [
        *(("Next", sentence(line)) for line in advice),
        *(("Caution", line) for line in notes.cautions(result, report)),
        *(("Pairing", line) for line in notes.pairing(result)),
        *(("Left out", line) for line in notes.left_out(result, report)),
        *_variables_left_out(result),
        ("Settings", ", ".join(settings)),
        ("Method", report.citation),
    ]
    question = report.question.format(reading.subject(result), term=reading.tested_term(result))
    return _render(f"{where}{report.name}: {question}", findings, table, after)


def _judged(result: xr.Dataset, report: Report, level: float | None) -> xr.Dataset:
    worded = result.drop_vars(report.drawn_only, errors="ignore").compute()
    return verdicts.judge(worded, report, level)


def _summarise_tree(tree: xr.DataTree, level: float | None) -> Summary:
    nodes = results_in(tree)
    results = {path: _judged(*node, level) for path, node in nodes.items()}
    parts = [_summarise(results[path], report, f"{path}: ") for path, (_, report) in nodes.items()]
    if len(nodes) > 1 and not any(report.cells for _, report in nodes.values()):
        parts.insert(
            0, _render("The whole tree", _counts(verdicts.judge_together(results)), [], [])
        )
    for node in tree.subtree:
        if (listed := _variables_left_out(node)) and not node.data_vars:
            parts.append(_render(f"{node.path}: nothing was tested", [], [], listed))
    text = Summary("\n\n".join(parts))
    text._html = "".join(part._html for part in parts)
    return text


def summary(result: xr.Dataset | xr.DataTree, *, level: float | None = None) -> Summary:
    """Say in plain words what was asked, the verdict, the size with its interval and what to do.

    The verdict is found, not found, inconclusive or not tested. At most three cautions follow, the
    gravest first, and then what was left out, the settings and the source.

    Parameters
    ----------
    result : Dataset or DataTree
        What a test returned, also if reopened from disk. A lazy one is computed. A batch gets a
        table, whose verdicts are adjusted for their number: by ``pvalue_adjusted`` where
        :func:`adjust_pvalues` has added it, else by the false discovery rate.
    level : float, optional
        The level of the verdicts: by default the test's own ``level``, else 0.05. Intervals keep
        the confidence that the test gave them.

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
    The field has changed...
    Settings: lmin=0, lmax=12, ...
    Method: the statistic of Caponera, Marinucci and Vidotto (2026), ...
    """
    if isinstance(result, xr.DataTree):
        return _summarise_tree(result, level)
    result, report = with_report(result)
    return _summarise(_judged(result, report, level), report)
