"""The sentences of a map that has a test in each cell. Shares are by area, where that is known."""

import numpy as np
import xarray as xr

from xr_spatialtests._numerics.verdict import Verdict
from xr_spatialtests._report.along_time import change_words, lags, series_words
from xr_spatialtests._report.description import Description, Estimate, Wording
from xr_spatialtests._report.report import Words
from xr_spatialtests._report.spelling import spell_date, spell_share
from xr_spatialtests._report.verdicts import is_found, is_inconclusive, is_tested, level_of

# What holds in more than this share of a map is worth a sentence.
_NOTABLE_SHARE = 0.1


class Cells:
    """The tested cells of one map, weighted by their areas."""

    def __init__(self, one: xr.Dataset) -> None:
        self.tested = is_tested(one)
        self.whole = "tested area" if "cell_weight" in one else "tested cells"
        self._weights = self.tested * one.get("cell_weight", 1.0)

    def fraction(self, where: xr.DataArray) -> float:
        """Return the share that ``where`` marks."""
        return float((self._weights * where).sum() / self._weights.sum())

    def share(self, where: xr.DataArray) -> str:
        """Spell the share that ``where`` marks."""
        return spell_share(self.fraction(where))

    def quartiles(self, values: xr.DataArray, where: xr.DataArray, by: xr.DataArray) -> np.ndarray:
        """Return ``values`` in the three cells at the quartiles of ``by`` among those marked."""
        chosen = (where & by.notnull()).transpose(*self.tested.dims).to_numpy()
        picked, keys, weights = (
            da.transpose(*self.tested.dims).to_numpy()[chosen] for da in (values, by, self._weights)
        )
        order = np.argsort(keys)
        below = np.cumsum(weights[order])
        return picked[order[np.searchsorted(below, below[-1] * np.array([0.25, 0.5, 0.75]))]]


def at_largest_change(one: xr.Dataset, name: str) -> xr.DataArray:
    """Return a variable, at each cell's largest change if it has several."""
    if "change" not in one[name].dims:
        return one[name]
    slot = abs(one.get("jump", one["shift"])).fillna(-1).argmax("change")
    return one[name].drop_vars("change", errors="ignore").isel(change=slot)


def is_sudden(one: xr.Dataset) -> xr.DataArray:
    """Tell where the finding is of the shape that was sought, so that its size and date hold."""
    return is_found(one) & (one.get("gradual", 0) == 0)


def _median(one: xr.Dataset, cells: Cells, name: str, where: xr.DataArray) -> Estimate:
    size = at_largest_change(one, name)
    median = cells.quartiles(size, where, size)[1] if (where & size.notnull()).any() else np.nan
    return Estimate(median, units=size.attrs.get("units", "1"))


def _sizes(wording: Wording, one: xr.Dataset, cells: Cells) -> list[str]:
    """Give each direction's share, and its median. An area mean would lack an interval."""
    size, lines = at_largest_change(one, wording.estimate), []
    sign = size.where(size != 0, one.get("statistic", 0))
    for direction, side in zip(wording.directions, (sign > 0, sign < 0), strict=True):
        if (where := is_sudden(one) & side).any():
            # A difference is positive or negative, but it is the values that are higher or lower.
            subject = "values are" if direction in ("higher", "lower") else f"{wording.noun} is"
            line = (
                f"the {subject} significantly {direction} in {cells.share(where)} of the "
                f"{cells.whole}, where the median {wording.noun} is "
                f"{_median(one, cells, wording.estimate, where)}"
            )
            if "correlation" in one:
                line += f" and the median correlation {_median(one, cells, 'correlation', where)}"
            lines.append(line)
    return lines


def _spread(early: str, middle: str, late: str) -> str:
    return middle if early == late else f"{middle}, and half lie from {early} to {late}"


def _dates(one: xr.Dataset, cells: Cells) -> list[str]:
    """Give the dates of the sudden changes, and the share of the gradual ones."""
    index, lines = at_largest_change(one, "break_index"), []
    if (sudden := is_sudden(one) & index.notnull()).any():
        quartiles = cells.quartiles(at_largest_change(one, "break_time"), sudden, index)
        dates = [spell_date(one, date) for date in quartiles]
        if series_words.is_known_date(one):
            lines.append(f"only the date {dates[1]} was tested")
        else:
            lines.append(f"the median date is {_spread(*dates)}")
    if "jump" in one:
        sizes = (at_largest_change(one, name) for name in ("jump", "shift"))
        apart = sudden & change_words.differ_much(*sizes)
        if cells.fraction(apart) > _NOTABLE_SHARE * cells.fraction(sudden):
            lines += [
                f"in {cells.share(apart)} of the {cells.whole}, shift is far from this size",
                change_words.why_sizes_differ(one),
            ]
    if (gradual := is_found(one) & ~is_sudden(one)).any():
        share = f"{cells.share(gradual)} of the {cells.whole}"
        lines.append(f"in {share} the change is gradual, and so has no date")
    return lines


def _lags(one: xr.Dataset, cells: Cells) -> list[str]:
    lines = lags.preface(one)
    if "strongest_lag" in one and is_found(one).any():
        quartiles = cells.quartiles(one["strongest_lag"], is_found(one), one["strongest_lag"])
        spread = _spread(*(f"{lag:.0f}".replace("-", "−") for lag in quartiles))
        lines.append(
            f"among the significant cells, the median of the strongest lags is {spread}. At that "
            f"median, {lags.spell_lag(one, quartiles[1])}"
        )
    return lines


def _counts(one: xr.Dataset, cells: Cells) -> list[str]:
    """Count the cells that reject, and say what allowing for their number has changed."""
    level, count = level_of(one), int(is_found(one).sum())
    lines = [
        f"at the {100 * level:g}% level, {count:,} of {int(cells.tested.sum()):,} cells reject "
        f"once their number is allowed for ({one['decisive'].attrs['adjustment']})"
    ]
    if (alone := one["unadjusted"] <= level).sum() > count:
        share = f"{cells.share(alone)} of the {cells.whole}"
        lines[0] += f". Without that allowance, {share} would be significant"
    return lines


def _weakness(wording: Wording, one: xr.Dataset, cells: Cells) -> list[str]:
    """Say what the test is worth where it found nothing."""
    lines = []
    if (weak := is_inconclusive(one)).any():
        lines.append(f"the test is inconclusive in {cells.share(weak)} of the {cells.whole}")
    rest = cells.tested & ~is_found(one)
    if "detectable" in one and cells.fraction(rest) > _NOTABLE_SHARE:
        median = _median(one, cells, "detectable", rest)
        typical = Description(wording.noun, Estimate(np.nan), Verdict.NOT_FOUND, median)
        lines += [f"in the median cell without a finding, {c}" for c in typical.power_clauses()]
    return lines


def words(wording: Wording, one: xr.Dataset) -> Words:
    """Word one map."""
    cells, significant = Cells(one), is_found(one)
    sought = series_words.fill(wording.sought, wording, one)
    sizes, advice = [*_sizes(wording, one, cells), *_lags(one, cells)], []
    if "gradual" in one:
        sizes += _dates(one, cells)
        is_plain_step = one.attrs["null"] == 0 and one.attrs["change"] == "step"
        if is_plain_step and (significant & ~is_sudden(one)).any():
            advice.append("to look for a step beyond a trend, set null=1")
    if cells.fraction(is_inconclusive(one)) > _NOTABLE_SHARE or not significant.any():
        advice += series_words.more_evidence(one)
    article = "a " if sought.startswith("a ") else ""
    return Words(
        f"there is {article}significant {sought.removeprefix(article)} in "
        f"{cells.share(significant)} of the {cells.whole}",
        f"{sought} in any cell",
        f"over most of the map, {wording.weakness.format(noun=wording.noun)}",
        [*sizes, *_counts(one, cells), *_weakness(wording, one, cells)],
        advice,
    )


def row(wording: Wording, one: xr.Dataset) -> dict[str, str]:
    """Return one map's cells in a batch's table."""
    cells = Cells(one)
    shares = {
        "significant": is_found(one),
        "unadjusted": one["unadjusted"] <= level_of(one),
        "inconclusive": is_inconclusive(one),
    }
    spelled = {name: cells.share(at) if cells.tested.any() else "–" for name, at in shares.items()}
    if "strongest_lag" in one:
        lag = _median(one, cells, "strongest_lag", is_found(one))
        spelled["median strongest lag"] = f"{lag.value:.0f}" if lag.is_known else "–"
    median = _median(one, cells, wording.estimate, is_sudden(one))
    return {
        "cells tested": f"{int(cells.tested.sum()):,}",
        **spelled,
        f"median significant {wording.noun}": str(median) if median.is_known else "–",
    }
