"""The summary of long memory. A stored result may lack the variables that join the degrees."""

from collections.abc import Iterator

import xarray as xr

from xr_spatialtests._multiple_testing import adjust_pvalues
from xr_spatialtests._numerics.memory.overall import BY_DEGREE
from xr_spatialtests._numerics.status import Status
from xr_spatialtests._report import reading
from xr_spatialtests._report.report import Condition, Words
from xr_spatialtests._report.spelling import spell_list, spell_p, spell_span
from xr_spatialtests._report.verdicts import is_found, is_inconclusive, level_of

# The theory's range of α ends here. A test that cannot exclude even this has excluded nothing.
THEORY_LIMIT = 0.5
# The evidence shows Qu's test to have power at this length, and none at 73 steps.
_STEPS_FOR_QU = 500
_BY_DEGREE = (*BY_DEGREE, "alpha", "alpha_free", "alpha_se", "pvalue", "pvalue_adjusted", "status")
_BY_DEGREE_AND_FREQUENCY = ("periodogram", "spectral_density")


def prepare(result: xr.Dataset) -> xr.Dataset:
    """Restore a selected degree, and keep a status that is to be expected out of the cautions."""
    result = reading.restore_dim(result, "degree", _BY_DEGREE + _BY_DEGREE_AND_FREQUENCY)
    # Where memory is short or the record brief, half of all estimates fall outside the theory.
    expected = (result["status"] == Status.OUTSIDE_THEORY) & (result["pvalue"] > 0.05)
    return result.assign(status=result["status"].where(~expected, Status.OK).variable)


def _by_degree(result: xr.Dataset) -> xr.DataArray:
    if "pvalue_adjusted" in result:
        return result["pvalue_adjusted"]
    return adjust_pvalues(result["pvalue"], "degree")


def overall_test(result: xr.Dataset, level: float) -> tuple[xr.DataArray, xr.DataArray]:
    """Return the overall p-value, and where the test rules out no long memory at all."""
    if "pvalue_overall" not in result:
        excludes = result["alpha_free"] + 1.96 * result["alpha_se"] < THEORY_LIMIT
        return _by_degree(result).min("degree"), ~excludes.any("degree")
    upper = result["alpha_overall"] + 1.96 * result["alpha_overall_se"]
    # A random walk is fitted by an AR root near 1 and a small α, but its spectrum stays steep.
    steep = result["alpha_apparent"] >= THEORY_LIMIT
    return result["pvalue_overall"], (upper >= THEORY_LIMIT) | steep


def _number(value: xr.DataArray | float) -> str:
    return f"{float(value):z.2f}".replace("-", "−")


def _overall(one: xr.Dataset) -> str:
    alpha, margin = one.alpha_overall, 1.96 * one.alpha_overall_se
    lmin, lmax = one.attrs["lmin"], one.attrs["lmax"]
    where = f" over degrees {lmin} to {lmax}" if lmax > lmin else ""
    size = (
        f"α = 2d is {_number(alpha)}{where} (95% interval {_number(alpha - margin)} to "
        f"{_number(alpha + margin)})"
    )
    if is_inconclusive(one) and alpha + margin < THEORY_LIMIT:
        size += ", beside an ARMA part whose memory lasts about as long as the record"
    return size


def _curve(one: xr.Dataset) -> Iterator[str]:
    curve = one[["alpha_smooth", "alpha_smooth_se"]].dropna("degree")
    alpha = curve["alpha_smooth"]
    if alpha.size == 1:
        yield (
            f"At degree {alpha.degree.item()}, the smooth α is {spell_span(alpha, 'z.2f')}, with "
            f"a standard error of {spell_span(curve['alpha_smooth_se'], '.2f')}"
        )
        return
    ends = (
        alpha[int(i)]
        for i in sorted({alpha.argmax("degree").item(), alpha.argmin("degree").item()})
    )
    extremes = " and ".join(f"{_number(end)} at degree {int(end.degree)}" for end in ends)
    yield (
        f"Smoothed over the degrees, α lies between {extremes}, with standard errors of "
        f"{spell_span(curve['alpha_smooth_se'], '.2f')}"
    )


def _each_degree(one: xr.Dataset) -> str:
    pvalue = _by_degree(one)
    found, tested = one.degree[(pvalue <= level_of(one)).to_numpy()], int(pvalue.count())
    if tested == 1:
        return f"judged alone, it has {spell_p(pvalue.min())}"
    if found.size:
        return (
            f"judged alone, {found.size} of {tested} degrees show long memory, adjusted for their "
            f"number: {spell_list(found)}"
        )
    return f"judged alone, none of the {tested} degrees shows it, adjusted for their number"


def _imitation(one: xr.Dataset) -> Iterator[str]:
    qu = f"Qu's test, {spell_p(one.pvalue_spurious)}"
    if one.pvalue_spurious <= level_of(one):
        yield f"the spectrum is unlike true long memory, and shifts or a trend may shape it ({qu})"
    elif is_found(one) and one.attrs["n_steps"] >= _STEPS_FOR_QU:
        yield f"there is no sign that shifts or a trend imitate it ({qu})"
    elif is_found(one):
        yield f"whether shifts or a trend imitate it is inconclusive in so short a record ({qu})"


def words(one: xr.Dataset) -> Words:
    """Give α overall, then the curve, the single degrees and Qu's test."""
    said = Words(
        "there is long memory", "long memory", "this record cannot tell long memory from short"
    )
    if "pvalue_overall" not in one:
        alpha, error = (spell_span(one[name], "z.2f") for name in ("alpha", "alpha_se"))
        sizes = [f"α = 2d is {alpha}, with standard errors of {error}", _each_degree(one)]
        return said._replace(sizes=sizes, support="each degree alone")
    sizes, advice = [_overall(one)], []
    if one.attrs["lmax"] > one.attrs["lmin"]:
        sizes += [*_curve(one), _each_degree(one)]
    if is_inconclusive(one) and str(one.attrs["arma"]) == "auto":
        advice = [
            "an ARMA model fits about as well; a known order in arma=(p, q) sharpens the test"
        ]
    return said._replace(sizes=[*sizes, *_imitation(one)], advice=advice)


def cautions(result: xr.Dataset) -> Iterator[Condition]:
    """Yield the warning that no test removes: in a short record, a change looks like memory."""
    if not result.attrs.get("detrend"):
        yield (
            is_found(result) | (result.get("alpha_apparent", 0) >= THEORY_LIMIT),
            "breaks and trends imitate long memory; compare with detrend=True",
        )
