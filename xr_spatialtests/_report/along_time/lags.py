"""A regression at several lags, read as one test of each series at its strongest lag."""

import numpy as np
import xarray as xr

from xr_spatialtests._multiple_testing import adjust_pvalues
from xr_spatialtests._report.reading import tested_term
from xr_spatialtests._report.spelling import spell_count, spell_p, spell_size
from xr_spatialtests._report.verdicts import is_found, level_of, spell_support

# What the figure of one series shows at every lag.
_CURVES = ("coefficient", "coefficient_lower", "coefficient_upper", "correlation")


def at_strongest(result: xr.Dataset) -> xr.Dataset:
    """Select each series' lag with the smallest p-value, and allow for that choice.

    The lag is ``strongest_lag``, and its own p-value is ``pvalue_of_lag``. ``pvalue`` allows for
    the number of lags. The dimension ``tried_lag`` keeps them all, in ``{name}_by_lag``.
    """
    if "lag" not in result["pvalue"].dims:
        return result
    if result.sizes["lag"] == 1:
        return result.isel(lag=0)
    result = result.compute()
    pvalue = result["pvalue"].fillna(np.inf)
    # P-values that have underflowed are tied, and their statistics are not.
    strength = abs(result["statistic"]).fillna(0).where(pvalue == pvalue.min("lag"), -1)
    strongest = strength.argmax("lag").variable
    if "pvalue_over_lags" not in result:  # The user has joined results of single lags.
        result = result.assign(pvalue_over_lags=adjust_pvalues(result["pvalue"], "lag"))
    if "pvalue_adjusted" in result:
        family = result["pvalue_adjusted"].attrs.get("family", "")
        if "lag" not in family.split() and family != "the whole tree":
            result = result.drop_vars("pvalue_adjusted")
    curves = {
        f"{name}_by_lag": result[name].rename(lag="tried_lag") for name in _CURVES if name in result
    }
    chosen = result.isel(lag=strongest).rename(lag="strongest_lag").reset_coords("strongest_lag")
    return chosen.assign(curves).assign(
        pvalue=chosen["pvalue_over_lags"],
        pvalue_of_lag=chosen["pvalue"],
        strongest_lag=chosen["strongest_lag"].where(chosen["pvalue"].notnull()),
    )


def spell_lag(one: xr.Dataset, lag: float) -> str:
    """Say what a lag means, as in "enso leads by 3 steps"."""
    index = tested_term(one)
    if lag == 0:
        return f"{index} neither leads nor follows"
    steps = spell_count(abs(lag), "step")
    return f"{index} {'leads' if lag > 0 else 'follows'} by {steps}"


def spell_tried(result: xr.Dataset) -> str:
    """Spell the lags that were tried."""
    lags = result["tried_lag"]
    return f"the {lags.size} lags from {int(lags.min())} to {int(lags.max())}".replace("-", "−")


def support(one: xr.Dataset) -> str:
    """Spell the p-value of a series that was tested at several lags; else nothing."""
    if "strongest_lag" not in one:
        return ""
    return f"{spell_support(one)}, allowing for {spell_tried(one)}"


def given_lag(result: xr.Dataset) -> list[str]:
    """Name the lag, if there is only one and it is not 0."""
    lag = float(result.coords.get("lag", result.attrs.get("lag", 0)))
    return [f"in this regression, {spell_lag(result, lag)}"] if lag else []


def clauses(one: xr.Dataset) -> list[str]:
    """Name the lag of one series, to which the sizes that follow belong."""
    if "strongest_lag" not in one:
        return given_lag(one)
    lag = int(one["strongest_lag"])
    lines = [f"the evidence is strongest at lag {lag}, where {spell_lag(one, lag)}"]
    if not is_found(one) and one["pvalue_of_lag"] <= level_of(one):
        lines.append(
            f"that lag alone would have {spell_p(one['pvalue_of_lag'])}, but so many tries often "
            "give one as strong by chance"
        )
    if is_found(one) and "correlation_by_lag" in one:
        peak = one.isel(tried_lag=int(abs(one["correlation_by_lag"]).argmax("tried_lag")))
        if (other := int(peak["tried_lag"])) != lag:
            size = spell_size(peak["correlation_by_lag"], signed=True)
            lines[0] += f", though the correlation peaks at lag {other} ({size})"
    return [line.replace("lag -", "lag −") for line in lines]


def preface(result: xr.Dataset) -> list[str]:
    """Say how a map or a batch of series was read."""
    if "strongest_lag" not in result:
        return given_lag(result)
    return [
        f"each series is taken at the strongest of {spell_tried(result)}, and its p-value allows "
        "for that choice"
    ]
