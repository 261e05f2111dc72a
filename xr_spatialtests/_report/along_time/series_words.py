"""The sentences of one series or one field, built from a test's wording."""

import numpy as np
import xarray as xr

from xr_spatialtests._report.along_time import lags
from xr_spatialtests._report.description import Description, Estimate, Wording, describe
from xr_spatialtests._report.reading import tested_term
from xr_spatialtests._report.report import Words
from xr_spatialtests._report.spelling import (
    spell_count,
    spell_list,
    spell_p,
    spell_share,
    spell_size,
)
from xr_spatialtests._report.verdicts import is_found, is_inconclusive, level_of

_POLYNOMIALS = ("", "a linear trend", "a quadratic trend", "a cubic trend")


def is_field(one: xr.Dataset) -> bool:
    """Tell whether a result is of several degrees at once, rather than of one series."""
    return one.attrs.get("lmax", 0) > 0


def is_known_date(one: xr.Dataset) -> bool:
    """Tell whether the user gave the date of the break."""
    return one.attrs.get("at", "none") != "none"


def is_partial(one: xr.Dataset) -> bool:
    """Tell whether an index was fitted beside others, or beside more of a null than a constant."""
    return "term" in one.coords or one.attrs.get("null", 0) != 0


def size_name(wording: Wording, result: xr.Dataset) -> str:
    """Return the variable that holds a series' estimate, or the area mean of a field's."""
    if result.attrs["method"].startswith("series"):
        return wording.estimate
    return "jump" if "jump" in result else f"mean_{wording.estimate}"


def description(wording: Wording, one: xr.Dataset) -> Description:
    """Describe a series' estimate, or the area mean of a field's. Several breaks have none."""
    name = size_name(wording, one)
    return describe(one.drop_dims("change", errors="ignore"), name, wording.noun)


def significant_degrees(one: xr.Dataset) -> np.ndarray:
    """Return the degrees of a field that are significant, allowing for their number."""
    if "pvalue_by_degree" not in one:
        return np.array([])
    return one["degree"].to_numpy()[one["pvalue_by_degree"] <= level_of(one)]


def aspect(wording: Wording, one: xr.Dataset) -> str:
    """Name what has changed: the "mean", the "pattern" without it, or in doubt the "field"."""
    if not is_field(one):
        return "mean"
    degrees = significant_degrees(one)
    if 0 in degrees:
        return "mean"
    changes = [one.isel(change=i) for i in range(one.sizes.get("change", 0))] or [one]
    has_moved = any(description(wording, each).estimate.excludes_zero for each in changes)
    # An interval at a date that was searched for is too narrow to decide it.
    if has_moved and (is_known_date(one) or "change" not in one.dims):
        return "mean"
    return "pattern" if len(degrees) and not has_moved else "field"


def _beyond(one: xr.Dataset) -> str:
    """Name what the null takes for granted, if the question does not."""
    null = one.attrs.get("null", 0)
    if isinstance(null, str):
        return f" beyond what follows {null}"
    if null <= (one.attrs.get("change") == "slope"):
        return ""
    return f" beyond {_POLYNOMIALS[null] if null < 4 else f'a trend of degree {null}'}"


def fill(template: str, wording: Wording, one: xr.Dataset) -> str:
    """Fill the places of a wording's ``claim`` or ``sought``."""
    direction = ""
    if "{direction}" in template and not is_field(one):
        size = description(wording, one).estimate.value
        # A Theil–Sen slope is 0 where most values are equal, and a test of ranks may disagree with
        # the means. The statistic has the sign of what was tested.
        if size == 0 or one.attrs.get("estimator") == "ranks":
            size = float(one["statistic"])
        direction = wording.directions[size < 0]
    text = template.format(aspect=aspect(wording, one), direction=direction, on=tested_term(one))
    return " ".join(text.replace(" in the field", "").split()) + _beyond(one)


def spell_field_size(wording: Wording, one: xr.Dataset) -> str:
    """Spell a field's size. Its area mean is not what was tested, so that needs an interval."""
    mean, parts = description(wording, one).estimate, []
    if mean.has_interval:
        parts.append(f"{mean} in the area mean" if is_field(one) else str(mean))
    if (rms := f"rms_{wording.estimate}") in one and (is_field(one) or not parts):
        parts.append(f"{spell_size(one[rms])} in root mean square over the map")
    return ", and ".join(parts)


def _sizes(wording: Wording, one: xr.Dataset) -> list[str]:
    if one.attrs["method"].startswith("sphere"):
        size = "" if "change" in one.dims else spell_field_size(wording, one)
        return [f"the {wording.noun} is {size}"] if size else []
    sizes = description(wording, one).size_clauses()
    if "where" in one.attrs:
        sizes.append(
            f"that is the mean of the {spell_count(one['n'], 'step')} at which {tested_term(one)} "
            f"is true, less the mean of the {int(one['n_other']):,} at which it is false"
        )
    if (correlation := Estimate.read(one, "correlation")).is_known:
        kind = "partial correlation" if is_partial(one) else "correlation"
        fitted = "the indices together explain" if "term" in one.coords else "the index explains"
        variance = "variance" if one.attrs.get("null", 0) == 0 else "variance that the null leaves"
        share = spell_share(float(one["r_squared"]))
        sizes.append(f"the {kind} is {correlation}, and {fitted} {share} of the {variance}")
    return sizes


def _textbook(one: xr.Dataset) -> list[str]:
    """Give the p-value of the textbook test, so that a reader sees what persistence changed."""
    pvalue = float(one.get("pvalue_independent", np.nan))
    if np.isnan(pvalue) or spell_p(pvalue) == spell_p(one.get("pvalue_of_lag", one["pvalue"])):
        return []
    return [f"a test that takes the time steps to be independent would give {spell_p(pvalue)}"]


def _by_degree(one: xr.Dataset) -> list[str]:
    degrees = significant_degrees(one)
    if not is_field(one) or not len(degrees):
        return []
    listed = spell_list(degrees)
    which = f"degrees {listed} are" if len(degrees) > 1 else f"degree {listed} is"
    lead = "taken one by one" if is_found(one) else "taken one by one, however"
    return [f"{lead}, {which} significant, allowing for the number of degrees"]


def more_evidence(one: xr.Dataset) -> list[str]:
    """Name the sources of evidence on the noise, unless one was used or the test takes none."""
    noise = one.attrs.get("noise")
    if noise not in ("auto", "ar1", "arma") or "replicates" in one.attrs:
        return []
    advice = (
        "the test is sharper if it knows more about the noise. Pass an unforced run as "
        "noise=control, or an ensemble's dimension as replicates="
    )
    if one["verdict"].ndim:
        advice += ', or let the cells learn from each other with noise="pooled"'
    return [advice]


def words(wording: Wording, one: xr.Dataset) -> Words:
    """Word the test of one series or of one field."""
    said = Words(
        fill(wording.claim, wording, one),
        fill(wording.sought, wording, one),
        wording.weakness.format(noun=wording.noun),
        [*lags.clauses(one), *_sizes(wording, one)],
        more_evidence(one) if is_inconclusive(one) else [],
        lags.support(one),
    )
    said = wording.amend(wording, one, said)
    measure = " in root mean square" if is_field(one) else ""
    power = description(wording, one).power_clauses(measure)
    return said._replace(sizes=[*said.sizes, *power, *_textbook(one), *_by_degree(one)])
