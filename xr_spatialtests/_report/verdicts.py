"""Give each test its verdict at a level. Summaries, tables and figures all read it from here."""

from collections.abc import Hashable, Mapping, Sequence

import numpy as np
import xarray as xr

from xr_spatialtests._labelled.arguments import check_probability
from xr_spatialtests._multiple_testing import adjust_pvalues
from xr_spatialtests._numerics.status import Status
from xr_spatialtests._numerics.verdict import Verdict, verdict
from xr_spatialtests._report.report import Report
from xr_spatialtests._report.spelling import slice_labels, spell_p


def judge(result: xr.Dataset, report: Report, level: float | None) -> xr.Dataset:
    """Add each test's ``verdict``, from its ``decisive`` p-value: ``unadjusted``, once adjusted.

    The adjustment is the user's ``pvalue_adjusted``, else Benjamini and Hochberg's over the cells
    of each map or over the batch. ``level`` is by default the test's own, else 5%.
    """
    level = check_probability("level", result.attrs.get("level", 0.05) if level is None else level)
    return _judged(result, *report.test(result, level), level, report.cells)


def _judged(
    result: xr.Dataset,
    pvalue: xr.DataArray,
    weak: xr.DataArray,
    level: float,
    cells: Sequence[Hashable] = (),
) -> xr.Dataset:
    decisive = result.get("pvalue_adjusted")
    if decisive is not None and set(decisive.dims) == set(pvalue.dims):
        decisive = decisive.transpose(*pvalue.dims).assign_attrs(
            adjustment=decisive.attrs.get("adjustment", "as given")
        )
    else:
        decisive = adjust_pvalues(pvalue, cells or None) if pvalue.size > 1 else pvalue
    is_weak = weak.variable.set_dims(pvalue.sizes)
    # A test may be too weak to give a p-value at all.
    blind = result["status"].variable == Status.INCONCLUSIVE
    blind = blind.any([dim for dim in blind.dims if dim not in pvalue.dims]).set_dims(pvalue.sizes)
    filled = np.where(decisive.isnull().to_numpy() & blind.to_numpy(), 1, decisive)
    verdicts = verdict(filled, level, is_weak.to_numpy() | decisive.isnull().to_numpy())
    return result.assign(
        verdict=(pvalue.dims, verdicts, {"level": level}),
        decisive=decisive.variable,
        unadjusted=pvalue.variable,
        weak=is_weak,
    )


def judge_together(results: Mapping[str, xr.Dataset]) -> xr.Dataset:
    """Judge as one family, along a dimension ``node``, results that were judged apart."""
    parts = []
    for path, result in results.items():
        like = result["verdict"]
        labels = [f"{path} {label}".strip() for label in slice_labels(like, like.dims)]
        status = result["status"].max([d for d in result["status"].dims if d not in like.dims])
        tests = {"pvalue": result["unadjusted"], "weak": result["weak"], "status": status}
        if "pvalue_adjusted" in result:
            tests["pvalue_adjusted"] = result["decisive"]
        flat = {
            name: ("node", da.variable.set_dims(like.sizes).to_numpy().ravel(), da.attrs)
            for name, da in tests.items()
        }
        parts.append(xr.Dataset(flat, {"node": np.array(labels, object)}))
    shared = [name for name in parts[0] if all(name in part for part in parts)]
    joined = xr.concat([part[shared] for part in parts], "node")
    return _judged(joined, joined["pvalue"], joined["weak"], min(map(level_of, results.values())))


def level_of(result: xr.Dataset) -> float:
    """Return the level at which a result was judged."""
    return result["verdict"].attrs["level"]


def is_found(result: xr.Dataset) -> xr.DataArray:
    """Tell where the test found what it sought."""
    return result["verdict"] == Verdict.FOUND


def is_not_found(result: xr.Dataset) -> xr.DataArray:
    """Tell where the test found nothing, and would have found a large departure."""
    return result["verdict"] == Verdict.NOT_FOUND


def is_inconclusive(result: xr.Dataset) -> xr.DataArray:
    """Tell where the test found nothing, and could have missed a large departure."""
    return result["verdict"] == Verdict.INCONCLUSIVE


def is_tested(result: xr.Dataset) -> xr.DataArray:
    """Tell where there is a verdict."""
    return result["verdict"] != Verdict.NOT_TESTED


def answers(result: xr.Dataset, cells: Sequence[Hashable] = ()) -> np.ndarray:
    """Return each slice's verdict. A map's is found if a cell's is, else that of most of it."""
    if not cells:
        return result["verdict"].to_numpy()
    balance = 1 * is_inconclusive(result) - is_not_found(result)
    weak = (balance * result.get("cell_weight", 1)).sum(cells) > 0
    least = result["decisive"].transpose(*result["verdict"].dims).min(cells)
    return verdict(least.to_numpy(), level_of(result), weak.to_numpy())


def spell_verdict(value: int) -> str:
    """Spell a :class:`Verdict`, such as "not found"."""
    return Verdict(int(value)).name.lower().replace("_", " ")


def spell_support(one: xr.Dataset) -> str:
    """Spell the p-value that decides one slice."""
    return "adjusted " * ("adjustment" in one["decisive"].attrs) + spell_p(one["decisive"])


def caption(one: xr.Dataset) -> str:
    """Spell one slice's p-value and verdict, for a figure."""
    if one["decisive"].isnull():
        return spell_verdict(one["verdict"].item())
    suffixes = {Verdict.NOT_FOUND: ", not significant", Verdict.INCONCLUSIVE: ", inconclusive"}
    return spell_support(one) + suffixes.get(one["verdict"].item(), "")
