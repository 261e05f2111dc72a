"""The summary of long memory. A stored result may lack the variables that join the degrees."""

from collections.abc import Hashable, Iterator
from itertools import islice

import numpy as np
import xarray as xr

from xr_spatialtests._multiple_testing import adjust_pvalues
from xr_spatialtests._numerics.memory.overall import BY_DEGREE
from xr_spatialtests._numerics.status import Status
from xr_spatialtests._report import reading
from xr_spatialtests._report.report import Condition, Table

# The theory's range of α ends here. A test that cannot exclude even this has excluded nothing.
THEORY_LIMIT = 0.5
# The evidence shows Qu's test to have power at this length, and none at 73 steps.
_STEPS_FOR_QU = 500
_MAX_ROWS = 20
_BY_DEGREE = (*BY_DEGREE, "alpha", "alpha_free", "alpha_se", "pvalue", "pvalue_adjusted", "status")
_BY_DEGREE_AND_FREQUENCY = ("periodogram", "spectral_density")


def prepare(result: xr.Dataset) -> xr.Dataset:
    """Restore a selected degree, and keep a status that is to be expected out of the cautions."""
    result = reading.restore_dim(result, "degree", _BY_DEGREE + _BY_DEGREE_AND_FREQUENCY)
    # Where memory is short or the record brief, half of all estimates fall outside the theory.
    expected = (result["status"] == Status.OUTSIDE_THEORY) & (result["pvalue"] > 0.05)
    return result.assign(status=result["status"].where(~expected, Status.OK).variable)


def batch_dims(result: xr.Dataset) -> list[Hashable]:
    """Return the dimensions along which the analysis was repeated."""
    return [dim for dim in result["pvalue"].dims if dim != "degree"]


def is_inconclusive(pvalue: xr.DataArray, result: xr.Dataset, level: float) -> xr.DataArray:
    """Tell where the overall test neither finds long memory nor rules any of it out."""
    upper = result["alpha_overall"] + 1.96 * result["alpha_overall_se"]
    # A random walk is fitted by an AR root near 1 and a small α, but its spectrum stays steep.
    steep = result["alpha_apparent"] >= THEORY_LIMIT
    return (pvalue > level) & ((upper >= THEORY_LIMIT) | steep)


def _number(value: xr.DataArray | float) -> str:
    return f"{round(float(value), 2) + 0:.2f}".replace("-", "−")


def _span(values: xr.DataArray) -> str:
    return " to ".join(dict.fromkeys(map(_number, (values.min(), values.max()))))


def _overall(one: xr.Dataset, level: float) -> str:
    alpha, margin, pvalue = one.alpha_overall, 1.96 * one.alpha_overall_se, one.pvalue_overall
    lmin, lmax = one.attrs["lmin"], one.attrs["lmax"]
    where = f" over degrees {lmin} to {lmax}" if lmax > lmin else ""
    size = (
        f"α = 2d is {_number(alpha)}{where} (95% interval {_number(alpha - margin)} to "
        f"{_number(alpha + margin)}; {reading.spell_p(pvalue)})"
    )
    if pvalue <= level:
        return f"There is long memory: {size}."
    if is_inconclusive(pvalue, one, level):
        if alpha + margin < THEORY_LIMIT:
            size += ", beside an ARMA part whose memory lasts about as long as the record"
        return f"Inconclusive: this record cannot tell long memory from short. {size}."
    return f"There is no significant evidence of long memory: {size}."


def _curve(one: xr.Dataset) -> Iterator[str]:
    curve = one[["alpha_smooth", "alpha_smooth_se"]].dropna("degree")
    alpha = curve["alpha_smooth"]
    if alpha.size == 1:
        yield (
            f"At degree {alpha.degree.item()}, the smooth α is {_span(alpha)}, with a standard "
            f"error of {_span(curve['alpha_smooth_se'])}."
        )
        return
    ends = (
        alpha[int(i)]
        for i in sorted({alpha.argmax("degree").item(), alpha.argmin("degree").item()})
    )
    extremes = " and ".join(f"{_number(end)} at degree {int(end.degree)}" for end in ends)
    yield (
        f"Smoothed over the degrees, α lies between {extremes}, with standard errors of "
        f"{_span(curve['alpha_smooth_se'])}."
    )


def _each_degree(one: xr.Dataset, level: float) -> str:
    pvalue = reading.adjusted_pvalue(one)
    found, tested = one.degree[(pvalue <= level).to_numpy()], int(pvalue.count())
    if tested == 1:
        return f"Judged alone, it has {reading.spell_p(pvalue.min())}."
    if found.size:
        return (
            f"Judged alone, {found.size} of {tested} degrees show long memory, adjusted for their "
            f"number: {reading.spell_list(found)}."
        )
    return f"Judged alone, none of the {tested} degrees shows it, adjusted for their number."


def _unjoined(one: xr.Dataset, level: float) -> list[str]:
    """Word a result that has only the estimate of each degree alone."""
    pvalue = reading.adjusted_pvalue(one)
    found, tested = one.degree[(pvalue <= level).to_numpy()], int(pvalue.count())
    if found.size:
        answer = (
            f"There is long memory at {found.size} of {tested} degrees, adjusted for their "
            f"number: {reading.spell_list(found)}."
        )
    elif (one.alpha_free + 1.96 * one.alpha_se < THEORY_LIMIT).any():
        answer = f"There is no significant evidence of long memory at the {tested} degrees tested."
    else:
        answer = "Inconclusive: no degree alone can tell long memory from short."
    return [answer, f"α = 2d is {_span(one.alpha)}, with standard errors of {_span(one.alpha_se)}."]


def verdict(one: xr.Dataset, level: float) -> list[str]:
    """Return the overall answer, then the curve, the single degrees and Qu's test."""
    if "pvalue_overall" not in one:
        return _unjoined(one, level)
    lines = [_overall(one, level)]
    if one.attrs["lmax"] > one.attrs["lmin"]:
        lines += [*_curve(one), _each_degree(one, level)]
    qu = f"Qu's test, {reading.spell_p(one.pvalue_spurious)}"
    if one.pvalue_spurious <= level:
        lines.append(
            f"The spectrum is unlike true long memory, and shifts or a trend may shape it ({qu})."
        )
    elif one.pvalue_overall <= level and one.attrs["n_steps"] >= _STEPS_FOR_QU:
        lines.append(f"There is no sign that shifts or a trend imitate it ({qu}).")
    elif one.pvalue_overall <= level:
        lines.append(
            f"Whether shifts or a trend imitate it is inconclusive in so short a record ({qu})."
        )
    return lines


def _short_verdict(one: xr.Dataset, level: float) -> str:
    if one.pvalue_overall_adjusted <= level:
        return "long memory, perhaps spurious" if one.pvalue_spurious <= level else "long memory"
    return (
        "inconclusive"
        if is_inconclusive(one.pvalue_overall_adjusted, one, level)
        else "not rejected"
    )


def batch_verdict(result: xr.Dataset, level: float) -> tuple[list[str], Table]:
    """Count the slices with long memory, and tabulate the first of them."""
    dims, joined = batch_dims(result), "pvalue_overall" in result
    shape = [result.sizes[dim] for dim in dims]
    columns = ["alpha_overall", "alpha_overall_se", "pvalue_overall", "pvalue_spurious"] * joined
    lines = []
    if joined:
        adjusted = adjust_pvalues(result["pvalue_overall"])
        result = result.assign(pvalue_overall_adjusted=adjusted.variable)
        lines.append(
            f"{int((adjusted <= level).sum())} of {int(adjusted.count())} tested slices have long "
            f"memory at the {100 * level:g}% level, adjusted for their number."
        )
        if doubtful := int(is_inconclusive(adjusted, result, level).sum()):
            lines.append(f"{doubtful} are inconclusive.")
    labels = [reading.spell_labels(result[dim][:_MAX_ROWS]) for dim in dims]
    table = [[*map(str, dims), *columns, "verdict"]]
    for index in islice(np.ndindex(*shape), _MAX_ROWS):
        one = reading.select_slice(result, dict(zip(dims, index, strict=True)))
        if one.pvalue.isnull().all():
            answer = f"Not tested: {reading.reason(one.status.max())}"
        else:
            answer = _short_verdict(one, level) if joined else _unjoined(one, level)[0]
        cells = [reading.spell(one[name]).replace("nan", "–") for name in columns]
        table.append([*(names[i] for names, i in zip(labels, index, strict=True)), *cells, answer])
    if np.prod(shape) > _MAX_ROWS:
        lines.append(f"The first {_MAX_ROWS} of {np.prod(shape)} slices:")
    return lines, table


def cautions(result: xr.Dataset, level: float) -> Iterator[Condition]:
    """Yield the warning that no test removes: in a short record, a change looks like memory."""
    found = result.get("pvalue_overall", result["pvalue"]) <= level
    if "alpha_overall" in result:
        found = found | (result["alpha_apparent"] >= THEORY_LIMIT)
    if not result.attrs.get("detrend"):
        yield found, "Breaks and trends imitate long memory; compare with detrend=True"
    if "alpha_overall" in result and str(result.attrs["arma"]) == "auto":
        yield (
            is_inconclusive(result["pvalue_overall"], result, level),
            "An ARMA model fits about as well; a known order in arma=(p, q) sharpens the test",
        )
