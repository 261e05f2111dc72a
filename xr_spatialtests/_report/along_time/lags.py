"""A regression at several lags, read as one test of each series at its strongest lag."""

import xarray as xr

from xr_spatialtests._multiple_testing import adjust_pvalues
from xr_spatialtests._report.reading import tested_term
from xr_spatialtests._report.spelling import spell_count, spell_p
from xr_spatialtests._report.verdicts import is_found, level_of, spell_support


def at_strongest(result: xr.Dataset) -> xr.Dataset:
    """Select each series' strongest lag, and allow for that choice.

    The strongest has the largest correlation among the significant lags, or among all if none is.
    The smallest p-value would often miss the true lag of a strong relation, because far in the
    tail a p-value says more about the noise than about the fit.

    The lag is ``strongest_lag``, and its own p-value is ``pvalue_of_lag``. ``pvalue`` allows for
    the number of lags. The dimension ``tried_lag`` keeps them all, for the figure.
    """
    if "lag" not in result["pvalue"].dims:
        return result
    if result.sizes["lag"] == 1:
        return result.isel(lag=0)
    result = result.compute()
    if "pvalue_over_lags" not in result:  # The user has joined results of single lags.
        result = result.assign(
            pvalue_over_lags=adjust_pvalues(result["pvalue"], "lag").drop_attrs()
        )
    if "pvalue_adjusted" in result:
        family = result["pvalue_adjusted"].attrs.get("family", "")
        if "lag" not in family.split() and family != "the whole tree":
            result = result.drop_vars("pvalue_adjusted")
    is_significant = result["pvalue_over_lags"] <= result.attrs["level"]
    strongest = (abs(result["correlation"]).fillna(-1) + is_significant).argmax("lag").variable
    curves = {
        "correlation_by_lag": result["correlation"].rename(lag="tried_lag"),
        "pvalue_by_lag": result["pvalue_over_lags"].rename(lag="tried_lag"),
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


def lag_of(one: xr.Dataset) -> float:
    """Return the lag at which a regression is read: the strongest, or the only one."""
    return float(one.get("strongest_lag", one.coords.get("lag", one.attrs.get("lag", 0))))


def _given_lag(result: xr.Dataset) -> list[str]:
    """Name the lag, if there is only one and it is not 0."""
    lag = lag_of(result)
    return [f"in this regression, {spell_lag(result, lag)}"] if lag else []


def clauses(one: xr.Dataset) -> list[str]:
    """Name the lag of one series, to which the sizes that follow belong."""
    if "strongest_lag" not in one:
        return _given_lag(one)
    lag = int(one["strongest_lag"])
    lines = [f"the relation is strongest at lag {lag}, where {spell_lag(one, lag)}"]
    if not is_found(one) and one["pvalue_of_lag"] <= level_of(one):
        lines.append(
            f"that lag alone would have {spell_p(one['pvalue_of_lag'])}, but so many tries often "
            "give one as strong by chance"
        )
    return [line.replace("lag -", "lag −") for line in lines]


def preface(result: xr.Dataset) -> list[str]:
    """Say how a map or a batch of series was read."""
    if "strongest_lag" not in result:
        return _given_lag(result)
    return [
        f"each series is taken at the strongest of {spell_tried(result)}, and its p-value allows "
        "for that choice"
    ]
