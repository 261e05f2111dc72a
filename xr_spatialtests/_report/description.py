"""One description of a result, from which its sentences, legends and table cells are built.

Most tests estimate one size and ask whether it is 0. A method states its :class:`Wording` once,
and :func:`describe` reads the estimate, its interval, its unit and the verdict from a result. Text
and figures then quote the same numbers in the same way.
"""

from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np
import xarray as xr
from scipy import special

from xr_spatialtests._numerics.verdict import Verdict
from xr_spatialtests._report.report import Condition, Words
from xr_spatialtests._report.spelling import capitalised, spell_confidence, spell_size


class Estimate(NamedTuple):
    """A size with its unit, and its interval at a ``confidence`` such as "95%", or else NaN."""

    value: float
    lower: float = np.nan
    upper: float = np.nan
    units: str = "1"
    confidence: str = "95%"

    @classmethod
    def read(cls, one: xr.Dataset, name: str) -> "Estimate":
        """Read the variable ``name`` of one slice. It is NaN if the result lacks it.

        The interval is the result's own. Failing that, it is the normal one that ``{name}_se``
        gives.
        """
        if name not in one:
            return cls(np.nan)
        value, ends = float(one[name]), [float(one[end]) for end in bounds_of(one, name)]
        if not ends:
            quantile = -special.ndtri(one.attrs.get("level", 0.05) / 2)
            margin = quantile * float(one.get(f"{name}_se", np.nan))
            ends = [value - margin, value + margin]
        return cls(
            value, ends[0], ends[1], one[name].attrs.get("units", "1"), spell_confidence(one)
        )

    @property
    def is_known(self) -> bool:
        """Whether there is a value."""
        return not np.isnan(self.value)

    @property
    def has_interval(self) -> bool:
        """Whether there is an interval."""
        return not np.isnan(self.lower)

    @property
    def excludes_zero(self) -> bool:
        """Whether the interval lies wholly on one side of 0."""
        return self.lower > 0 or self.upper < 0

    def __str__(self) -> str:
        """Spell it, as in "+0.20 K per year (95% interval +0.15 to +0.25)"."""
        if not self.has_interval:
            return spell_size(self.value, self.units, signed=True)
        value, lower, upper = (
            spell_size(size, units, signed=True, width=self.upper - self.lower)
            for size, units in ((self.value, self.units), (self.lower, "1"), (self.upper, "1"))
        )
        return f"{value} ({self.confidence} interval {lower} to {upper})"


def bounds_of(result: xr.Dataset, name: str) -> tuple[str, ...]:
    """Return the variables of an estimate's interval, if the result holds them."""
    # A field's `shift` is a map, and `shift_lower` bounds its area mean.
    for stem in (name, name.removeprefix("mean_")):
        if f"{stem}_lower" in result:
            return f"{stem}_lower", f"{stem}_upper"
    return ()


class Description(NamedTuple):
    """What one test found: the ``estimate`` of a size that is called ``noun``, and the verdict.

    ``detectable`` is the size that the test finds four times in five.
    """

    noun: str
    estimate: Estimate
    verdict: Verdict
    detectable: Estimate

    @property
    def label(self) -> str:
        """The estimate as a legend gives it."""
        return f"{capitalised(self.noun)} {self.estimate}"

    def size_clauses(self) -> list[str]:
        """Give the estimate with its interval, if there is one."""
        return [f"the {self.noun} is {self.estimate}"] if self.estimate.is_known else []

    def power_clauses(self, measure: str = "") -> list[str]:
        """Say what a test that found nothing is worth. ``measure`` follows the size."""
        if self.verdict == Verdict.FOUND or not np.isfinite(self.detectable.value):
            return []
        size = spell_size(self.detectable.value, self.detectable.units)
        return [f"a {self.noun} of {size}{measure} would have been found four times in five"]


def describe(one: xr.Dataset, name: str, noun: str) -> Description:
    """Describe the estimate ``name`` of one slice that :func:`verdicts.judge` has read."""
    verdict = Verdict(int(one["verdict"]))
    return Description(noun, Estimate.read(one, name), verdict, Estimate.read(one, "detectable"))


class Wording(NamedTuple):
    """All that a test of one size needs for its summary and figure, of a series, map or field.

    Attributes
    ----------
    name, question
        As in :class:`Report`.
    claim, sought
        As in :class:`Words`. They may have places for the ``{direction}`` of the estimate, for the
        index or condition ``{on}``, and for the ``{aspect}`` that changed: the mean, or a field's
        pattern.
    estimate, noun
        The variable that holds the size, and what a sentence calls it. A field holds its map
        there, beside ``mean_{estimate}`` and ``rms_{estimate}``.
    test
        The test's name and source, for the last line of a summary.
    directions
        The words for a positive and for a negative estimate.
    weakness
        Why a test is inconclusive, with a place for the ``{noun}``.
    amend
        Adds what only this test has to say of one series or field.
    cautions
        Yields the cautions that only this test has.
    """

    name: str
    question: str
    claim: str
    sought: str
    estimate: str
    noun: str
    test: str
    directions: tuple[str, str] = ("positive", "negative")
    weakness: str = "the record is too short to tell even a large {noun} from its own noise"
    amend: Callable[["Wording", xr.Dataset, Words], Words] = lambda wording, one, words: words
    cautions: Callable[[xr.Dataset], Iterable[Condition]] = lambda result: ()
