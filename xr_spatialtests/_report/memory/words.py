"""The summary of the long memory of a field. An older result lacks some of its variables."""

from collections.abc import Iterator

import xarray as xr

from xr_spatialtests._multiple_testing import adjust_pvalues
from xr_spatialtests._numerics.memory import answer
from xr_spatialtests._numerics.memory.changes import CHANGES
from xr_spatialtests._numerics.status import Status
from xr_spatialtests._report import reading
from xr_spatialtests._report.description import Estimate
from xr_spatialtests._report.report import Condition, Words
from xr_spatialtests._report.spelling import spell_list, spell_p, spell_span
from xr_spatialtests._report.verdicts import is_found, is_inconclusive, level_of

WEAKNESS = "this record cannot tell long memory from short"
ONE_SIDED = "the interval can reach 0 beside a significant p-value, because the test is one-sided"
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


def _upper(result: xr.Dataset) -> xr.DataArray:
    """Return the upper end of the overall interval. Older results hold only a standard error."""
    if "alpha_overall_upper" in result:
        return result["alpha_overall_upper"]
    return result["alpha_overall"] + 1.96 * result["alpha_overall_se"]


def overall_test(result: xr.Dataset, level: float) -> tuple[xr.DataArray, xr.DataArray]:
    """Return the p-value that decides, and where the test rules out no long memory at all."""
    if "pvalue_overall" in result:
        overall = result["pvalue_overall"]
        weak = answer.is_weak(_upper(result), result["alpha_apparent"])
        return answer.deciding_test(
            overall, result.get("pvalue_beyond_change", overall), weak, level
        )
    excludes = result["alpha_free"] + 1.96 * result["alpha_se"] < answer.THEORY_LIMIT
    return _by_degree(result).min("degree"), ~excludes.any("degree")


def _number(value: xr.DataArray) -> str:
    return spell_span(value, "z.2f")


def deciding_change(one: xr.Dataset) -> str | None:
    """Name the best change if the test beyond it decides, by having the larger p-value."""
    if "best_change" in one and one["pvalue_beyond_change"] > one["pvalue_overall"]:
        return CHANGES[int(one["best_change"])]
    return None


def _estimate(one: xr.Dataset, kind: str) -> Estimate:
    # These intervals are of 95%, whatever the level of the verdict.
    return Estimate.read(one.assign_attrs(level=0.05), f"alpha_{kind}")


def _overall(one: xr.Dataset) -> list[str]:
    """Give α with its own p-value, with and without the change. The one that decides is first."""
    settings = {"overall": "with no change in the mean removed"}
    if "best_change" in one and one["alpha_beyond_change"].notnull():
        settings["beyond_change"] = f"beyond the best-fitting {CHANGES[int(one['best_change'])]}"
    kinds = list(settings)[:: -1 if deciding_change(one) else 1]
    clauses = [
        f"{settings[kind]}, {subject} is {_estimate(one, kind)}, with "
        f"{spell_p(one[f'pvalue_{kind}'])}"
        for kind, subject in zip(kinds, ("the memory exponent α = 2d", "it"), strict=False)
    ]
    return clauses + [ONE_SIDED] * bool(is_found(one) and _estimate(one, kinds[0]).lower <= 0)


def _each_degree(one: xr.Dataset) -> str:
    pvalue = _by_degree(one)
    degrees, tested = one.degree[(pvalue <= level_of(one)).to_numpy()], int(pvalue.count())
    which = f": {spell_list(degrees)}" if degrees.size else ""
    return (
        f"taken one by one, with no change removed, {degrees.size} of {tested} degrees are "
        f"significant, allowing for their number{which}"
    )


def _by_scale(one: xr.Dataset) -> Iterator[str]:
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
        yield "an ARMA model fits about as well. If you know its order, give it as arma=(p, q)"


def words(one: xr.Dataset) -> Words:
    """Give α overall and beyond the best change, then the curve and the single degrees."""
    claim, sought, weakness = "there is long memory", "long memory", WEAKNESS
    if "pvalue_overall" not in one:
        size = f"α = 2d is {_number(one.alpha)}, with standard errors of {_number(one.alpha_se)}"
        return Words(
            claim, sought, weakness, [size, _each_degree(one)], support="each degree alone"
        )
    if "best_change" in one and one.pvalue_overall <= level_of(one) < one.pvalue_beyond_change:
        weakness = "what looks like long memory may be a change in the mean"
    advice = list(_advice(one)) if is_inconclusive(one) else []
    return Words(claim, sought, weakness, [*_overall(one), *_by_scale(one)], advice)


def cautions(result: xr.Dataset) -> Iterator[Condition]:
    """Yield the doubts about memory that was found."""
    if "pvalue_spurious" in result:
        yield (
            is_found(result) & (result["pvalue_spurious"] <= level_of(result)),
            "by Qu's test the spectrum is unlike true long memory. Look for several shifts with "
            "breaks(max_breaks=)",
        )
    if "best_change" not in result and not result.attrs.get("detrend"):
        yield is_found(result), "breaks and trends imitate long memory. Compare with null=1"
