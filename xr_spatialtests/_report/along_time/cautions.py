"""The reasons to read a test along time with care, the gravest first."""

from collections.abc import Iterator

import xarray as xr

from xr_spatialtests._numerics.status import Status
from xr_spatialtests._report.along_time.change_words import summed_pvalue
from xr_spatialtests._report.description import Wording
from xr_spatialtests._report.report import Condition
from xr_spatialtests._report.verdicts import is_found, is_not_found, is_tested, level_of

# Under this share of a uniform change, the map of the tested degrees misleads about its size.
LOW_GAIN = 0.9
_FEW_EFFECTIVE_STEPS = 6
# Residuals are very skewed past this, if it is also three standard errors of a Gaussian sample's.
_SKEWED = 1.2
# A residual of so many robust standard deviations is an outlier.
_OUTLYING = 5.5
# Chance earns some cells of any map a caution. It is given if more than this share earn it.
_WIDESPREAD = 0.2


def _misread(result: xr.Dataset) -> Iterator[Condition]:
    """Yield the signs that a second record is not what the test took it for."""
    if offset := result.attrs.get("unit_offset"):
        difference = result["mean_difference" if "mean_difference" in result else "difference"]
        yield (
            abs(difference + offset) < abs(difference),
            "the means differ by about the offset between the two units, so the records may hold "
            "anomalies, which must not be converted with it. If they do, say so with "
            "other.assign_attrs(units_metadata='temperature: difference')",
        )
    if result.attrs["method"] == "sphere.compare":
        yield (
            result["status"] == Status.MOVING_GAPS,
            "both records must lack the same cells. If their grids differ, regrid one of them",
        )
    if "control_share" in result and result.attrs.get("noise") == "control":
        yield (
            is_tested(result) & result["control_share"].isnull(),
            "the control has no usable values here, so the noise was judged without it",
        )


def _of_the_method(result: xr.Dataset) -> Iterator[Condition]:
    """Yield the signs that the chosen test does not suit the data."""
    level = level_of(result)
    if result.attrs.get("noise") == "white" and "autocorrelation" in result:
        steps = result["n"] + result.get("n_other", 0)
        yield (
            result["autocorrelation"] > 2 / steps.clip(1) ** 0.5,
            "the residuals are autocorrelated, so noise='white' makes p-values too small",
        )
    if "pvalue_isotropic" in result:
        published, own = result["pvalue_isotropic"], summed_pvalue(result)
        yield (
            ((published <= level) != (own <= level)) & (published + own).notnull(),
            "the published p-value of the sum (pvalue_isotropic) and this library's disagree. "
            "Report pvalue, because the published one needs an isotropic field with little "
            "persistence",
        )
    if "shift_gain" in result:
        yield (
            is_found(result) & (result["shift_gain"] < LOW_GAIN),
            f"under this mask the map shift shows only {float(result.shift_gain.min()):.0%} "
            "of a change. Read the map difference, or select the region itself",
        )
    if result.attrs.get("estimator") == "theil-sen":
        yield (
            result["slope"] == 0,
            "the Theil–Sen slope is exactly 0 where many values are equal, as dry days are. The "
            "p-value holds, and statistic has the trend's sign. For its size, use least squares",
        )


def _of_the_noise(result: xr.Dataset) -> Iterator[Condition]:
    """Yield what the residuals say against the test's assumptions. Chance may say it too."""
    if "control_share" in result:
        source = "control" if result.attrs.get("noise") == "control" else "members' differences"
        yield (
            result["control_share"] < 0.5,
            f"the record's noise is unlike that of the {source}, so the record overruled that "
            "evidence (control_share is under 0.5). Check that both are of the same kind",
        )
    if "skewness" in result and result.attrs.get("estimator") != "ranks":
        limit = (3 * (6 / result["n"].clip(1)) ** 0.5).clip(min=_SKEWED)
        skewed, outlying = abs(result["skewness"]) > limit, abs(result["outlier"]) > _OUTLYING
        yield (
            is_tested(result) & (skewed | outlying),
            "the values are very skewed or hold an outlier, so a few of them can decide this "
            'test. The same test with method="ranks" is not swayed by them',
        )


def _of_single_series(result: xr.Dataset) -> Iterator[Condition]:
    """Yield the cautions that some cell of almost any map would earn, and a map is spared."""
    if "gradual" in result and result["verdict"].ndim:
        yield is_found(result) & (result["gradual"] == 1), "a gradual change has no date"
    if "effective_steps" not in result:
        return
    few = result["effective_steps"] < _FEW_EFFECTIVE_STEPS
    worth = f"the record is worth fewer than {_FEW_EFFECTIVE_STEPS} independent steps"
    if result.attrs["method"] == "series.trend":
        yield few & is_found(result), f"{worth}, and a random walk can also give such a trend"
    elif "detectable" not in result:  # A stored result may not say that it is inconclusive.
        yield few & is_not_found(result), f"{worth}, so a change could have passed for persistence"


def cautions(wording: Wording, result: xr.Dataset, is_map: bool) -> Iterator[Condition]:
    """Yield the cautions of a series, a field, a map or a batch of them."""
    yield from _misread(result)
    yield from wording.cautions(result)
    yield from _of_the_method(result)
    for applies, words in _of_the_noise(result):
        if not is_map or applies.sum() > _WIDESPREAD * is_tested(result).sum():
            yield applies, words
    if not is_map:
        yield from _of_single_series(result)
