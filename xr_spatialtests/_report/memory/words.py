"""The summary of long memory. A stored result may lack the variables that join the degrees."""

from collections.abc import Iterator

import xarray as xr

from xr_spatialtests._multiple_testing import adjust_pvalues
from xr_spatialtests._numerics.memory import answer
from xr_spatialtests._numerics.memory.changes import CHANGES
from xr_spatialtests._numerics.status import Status
from xr_spatialtests._report import reading
from xr_spatialtests._report.report import Condition, Words
from xr_spatialtests._report.spelling import spell_list, spell_p, spell_span
from xr_spatialtests._report.verdicts import is_found, is_inconclusive, level_of

_BY_DEGREE = (
    *("alpha_smooth", "alpha_smooth_se", "alpha", "alpha_free", "alpha_se", "pvalue"),
    *("pvalue_adjusted", "status", "periodogram", "spectral_density"),
)


def prepare(result: xr.Dataset) -> xr.Dataset:
    """Restore a selected degree, and keep a status that is to be expected out of the cautions."""
    result = reading.restore_dim(result, "degree", _BY_DEGREE)
    status = result["status"]
    # Single degrees often stray, and the test holds beyond the range of the paper's theory.
    expected = (status == Status.OUTSIDE_THEORY) | (status == Status.ON_BOUND) & (
        result["pvalue"] > 0.05
    )
    return result.assign(status=status.where(~expected, Status.OK).variable)


def _by_degree(result: xr.Dataset) -> xr.DataArray:
    if "pvalue_adjusted" in result:
        return result["pvalue_adjusted"]
    return adjust_pvalues(result["pvalue"], "degree")


def _interval(result: xr.Dataset, kind: str) -> tuple[xr.DataArray, xr.DataArray]:
    """Return the 95% interval of ``alpha_{kind}``. Older results hold only its standard error."""
    name = f"alpha_{kind}"
    if f"{name}_upper" in result:
        return result[f"{name}_lower"], result[f"{name}_upper"]
    margin = 1.96 * result[f"{name}_se"]
    return result[name] - margin, result[name] + margin


def overall_test(result: xr.Dataset, level: float) -> tuple[xr.DataArray, xr.DataArray]:
    """Return the p-value that decides, and where the test rules out no long memory at all."""
    if "pvalue_overall" in result:
        overall = result["pvalue_overall"]
        weak = answer.is_weak(_interval(result, "overall")[1], result["alpha_apparent"])
        return answer.deciding_test(
            overall, result.get("pvalue_beyond_change", overall), weak, level
        )
    excludes = result["alpha_free"] + 1.96 * result["alpha_se"] < answer.THEORY_LIMIT
    return _by_degree(result).min("degree"), ~excludes.any("degree")


def _number(value: xr.DataArray) -> str:
    return spell_span(value, "z.2f")


def _estimate(one: xr.Dataset, kind: str) -> str:
    alpha, margin = one[f"alpha_{kind}"], 1.96 * one[f"alpha_{kind}_se"]
    return (
        f"{_number(alpha)} (95% interval {_number(alpha - margin)} to {_number(alpha + margin)}; "
        f"{spell_p(one[f'pvalue_{kind}'])})"
    )


def _each_degree(one: xr.Dataset) -> str:
    pvalue = _by_degree(one)
    found, tested = one.degree[(pvalue <= level_of(one)).to_numpy()], int(pvalue.count())
    which = f": {spell_list(found)}" if found.size else ""
    return (
        f"with no change removed, {found.size} of {tested} degrees reject alone, adjusted for "
        f"their number{which}"
    )


def _sizes(one: xr.Dataset, change: str | None) -> Iterator[str]:
    yield f"α = 2d is {_estimate(one, 'overall')}"
    if change and one.alpha_beyond_change.notnull():
        yield f"beyond the {change} that fits best, it is {_estimate(one, 'beyond_change')}"
    if one.attrs["lmax"] > one.attrs["lmin"] and one.alpha_smooth.count():
        degrees = one.degree[one.alpha_smooth.notnull().to_numpy()]
        yield (
            f"the smooth α at degree{'s' * (degrees.size > 1)} {spell_list(degrees)} is "
            f"{_number(one.alpha_smooth)}, with standard errors of {_number(one.alpha_smooth_se)}"
        )
        yield _each_degree(one)


def _advice(one: xr.Dataset) -> Iterator[str]:
    if one.get("steps_needed", 0) > one.attrs["n_steps"]:
        yield (
            f"a record of about {int(one.steps_needed)} steps, against {one.attrs['n_steps']} now, "
            "would show moderate long memory"
        )
    if one.pvalue_overall <= level_of(one):
        yield "look at the change with breaks(), and give its known causes in null="
    elif str(one.attrs["arma"]) == "auto":
        yield "an ARMA model fits about as well; a known order in arma=(p, q) sharpens the test"


def words(one: xr.Dataset) -> Words:
    """Give α overall and beyond the best change, then the curve and the single degrees."""
    said = Words(
        "there is long memory", "long memory", "this record cannot tell long memory from short"
    )
    if "pvalue_overall" not in one:
        size = f"α = 2d is {_number(one.alpha)}, with standard errors of {_number(one.alpha_se)}"
        return said._replace(sizes=[size, _each_degree(one)], support="each degree alone")
    change = CHANGES[int(one.best_change)] if "best_change" in one else None
    if change and one.pvalue_overall <= level_of(one) < one.pvalue_beyond_change:
        said = said._replace(doubt="what looks like long memory may be a change in the mean")
    advice = list(_advice(one)) if is_inconclusive(one) else []
    return said._replace(sizes=list(_sizes(one, change)), advice=advice)


def cautions(result: xr.Dataset) -> Iterator[Condition]:
    """Yield the doubts about memory that was found."""
    if "pvalue_spurious" in result:
        yield (
            is_found(result) & (result["pvalue_spurious"] <= level_of(result)),
            "by Qu's test the spectrum is unlike true long memory; look for several shifts with "
            "breaks(max_breaks=)",
        )
    if "best_change" not in result and not result.attrs.get("detrend"):
        yield is_found(result), "breaks and trends imitate long memory; compare with null=1"
