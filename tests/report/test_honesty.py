"""Every number, date and direction in a summary is one that the result holds."""

import re

import numpy as np
import pytest
import xarray as xr
from hypothesis import Phase, given, settings
from hypothesis import strategies as st
from scipy import stats

import xr_spatialtests as xst
from tests.methods import METHODS
from tests.report.cases import batch_of

NUMBER = r"[−+-]?\d[\d,]*(?:\.\d+)?(?:e[-+]\d+)?"
# Numbers among this many would match anything by chance, and no summary quotes them.
DRAWN_DIMS = {"time", "frequency", "probability", "lag"}
# Words, with the variables of which one must have their sign.
SIZES = (
    "slope",
    "mean_slope",
    "jump",
    "shift",
    "coefficient",
    "difference",
    "mean_difference",
    "alpha",
)
DIRECTIONS = {
    ("upward", "downward"): SIZES,
    ("positive", "negative"): SIZES,
    ("significantly higher", "significantly lower"): SIZES,
    ("above the", "below the"): ("mean_residual",),
    ("to high values", "to low values"): ("z_skewness",),
    ("heavy-tailed", "light-tailed"): ("z_kurtosis",),
}


def findings(text):
    lines = text.splitlines()[1:]
    return " ".join(line for line in lines if not re.match(r"[A-Z][a-z ]+: ", line[:20]))


def rounds_to(token, values):
    """Tell whether any value gives the digits shown, and the sign if one is shown."""
    text = token.replace("−", "-").replace(",", "")
    digits, _, exponent = text.partition("e")
    half = 0.5001 * 10.0 ** (int(exponent or 0) - len(digits.partition(".")[2]))
    values = np.asarray(values, float)
    return np.abs((values if text[0] in "+-" else abs(values)) - float(text)) <= half


def false_discovery(pvalue):
    known = pvalue.to_numpy()[np.isfinite(pvalue.to_numpy())]
    return stats.false_discovery_control(known) if known.size else known


def held(one):
    """Return the result's numbers, with the bounds that a standard error implies."""
    values = [v for v in one.attrs.values() if np.asarray(v).dtype.kind in "iuf"]
    is_cells = one.attrs["method"].startswith("series")
    for name, da in one.variables.items():
        drawn = DRAWN_DIMS & set(da.dims) or (da.ndim > 1 and not is_cells)
        if da.dtype.kind in "iuf" and not drawn:
            values.append(da)
            if f"{name}_se" in one:
                error = one[f"{name}_se"].variable
                values += [da - 1.96 * error, da + 1.96 * error, 2 * error]
    if "degree" in one.dims:
        values.append(one.degree + 1)
    return np.concatenate([np.ravel(v).astype(float) for v in values])


def shares(one, level):
    """Return the percentages of a map's area that have each kind of answer."""
    significant = one.pvalue.copy(data=false_discovery(one.pvalue).reshape(one.pvalue.shape))
    significant = significant <= level
    weak = one.status == xst.Status.INCONCLUSIVE
    weak = one.detectable > one.detectable_limit if "detectable" in one else weak
    weak = (one.alpha_upper >= 0.5) | (one.alpha_apparent >= 0.5) if "alpha_upper" in one else weak
    size = next(one[name] for name in SIZES if name in one).squeeze()
    sudden = significant & (one.get("gradual", 0) == 0)
    masks = [significant, one.pvalue <= level, weak & ~significant, significant & ~sudden]
    masks += [sudden & (size > 0), sudden & (size < 0)]
    half = float(one.lat[1] - one.lat[0]) / 2
    north, south = (np.sin(np.radians((one.lat + d).clip(-90, 90))) for d in (half, -half))
    return [100 * float(mask.weighted(north - south).mean()) for mask in masks], significant


def check(one, level):
    text = findings(xst.summary(one, level=level))
    percentages = [100 * level, 95, 100 * (1 - one.attrs.get("level", 0.05))]
    percentages += [*np.ravel(100 * one.get("r_squared", 0))]
    is_map = one.attrs["method"].startswith("series") and one.pvalue.ndim == 2
    if is_map:
        areas, significant = shares(one, level)
        percentages += areas
        assert f" {int(significant.sum())} of {int(one.pvalue.count())} cells" in text
    for (up, down), names in DIRECTIONS.items():
        signs = [np.sign(one[name]).to_numpy().ravel() for name in names if name in one]
        for word, sign in ((up, 1), (down, -1)):
            assert word not in text or sign in np.concatenate(signs), (word, text)
    for size, lower, upper in re.findall(
        rf"({NUMBER})[^\d(]*\([\d.]+% interval ({NUMBER}) to ({NUMBER})\)", text
    ):
        names = [name for name in one if f"{name}_lower" in one and one[name].dtype.kind == "f"]
        matches = [
            rounds_to(size, one.get(f"mean_{name}", one[name]))
            & rounds_to(lower, one[f"{name}_lower"])
            & rounds_to(upper, one[f"{name}_upper"])
            for name in names
        ]
        assert not names or any(match.any() for match in matches), text

    pvalues = [one[name] for name in one if str(name).startswith("pvalue")]
    pvalues = np.concatenate([*map(np.ravel, pvalues), false_discovery(one.pvalue)])
    for token in re.findall(rf"\bp = ({NUMBER})", text):
        assert rounds_to(token, pvalues).any(), (token, text)
    assert "p < 0.0001" not in text or np.nanmin(pvalues) < 1e-4
    for token in re.findall(rf"(?<!than )(?<![\d.])({NUMBER})%", text):
        assert rounds_to(token, percentages).any(), (token, text)
    for count, total in re.findall(r"(\d+|none) of (?:the )?(\d+)\b(?!\.\d)", text):
        assert count == "none" or int(count) <= int(total) <= max(
            one.pvalue.size, *one.sizes.values()
        )

    dates = [da for da in one.variables.values() if da.dtype.kind == "M"]
    stated = [da for da in dates if "time" not in da.dims] or dates
    years = [np.ravel(da.to_numpy().astype("datetime64[Y]").astype(int) + 1970) for da in stated]
    rest = re.sub(
        rf"\bp [=<] {NUMBER}|{NUMBER}%|(\d+|none) of (the )?\d+\b(?!\.\d)|\b2d\b", "", text
    )
    for token in re.findall(rf"(?<![\w.]){NUMBER}", rest):
        assert rounds_to(token, np.concatenate([held(one), *years])).any(), (token, text)


def rescaled(one, factor):
    sizes = [name for name in one if str(one[name].attrs.get("units")).startswith("K")]
    return one.assign({name: one[name].copy(data=one[name].data * factor) for name in sizes})


@pytest.mark.parametrize("name", METHODS)
@settings(max_examples=2, phases=[Phase.generate])  # Shrinking a failure would take minutes.
@given(st.sampled_from([0.05, 0.01, 0.2]), st.floats(-7, 7))
def test_a_summary_says_only_what_the_result_holds(name, level, exponent):
    result = rescaled(batch_of(name), 10**exponent)
    for member in range(3):
        one = result.isel(member=member, term=0, season=0, lag=-1, missing_dims="ignore")
        if name.startswith("series"):
            check(one.isel(lat=0, lon=0), level)
            one = one.isel(change=[0]) if "change" in one.dims else one
        check(one, level)


@pytest.mark.parametrize(
    ("true", "false"), [("upward", "downward"), ("is +", "is −"), ("interval +", "interval +1")]
)
def test_the_check_sees_a_false_word(monkeypatch, true, false):
    one = batch_of("series.trend").isel(member=1, lat=0, lon=0)
    text = xst.summary(one)
    assert true in text
    monkeypatch.setattr(xst, "summary", lambda *_, **__: text.replace(true, false))
    with pytest.raises(AssertionError):
        check(one, 0.05)


@pytest.mark.parametrize("name", ["series.trend", "sphere.trend", "lattice.mosum"])
@pytest.mark.parametrize(
    ("level", "weak", "words", "row"),
    [
        (0.05, True, "inconclusive|no significant", "found"),
        (0.01, True, "^The test is inconclusive", "inconclusive"),
        (0.01, False, "^There is no significant evidence", "not found"),
    ],
)
def test_one_verdict_at_any_level_in_words_and_tables(name, level, weak, words, row):
    result = batch_of(name).isel(member=[1, 1])
    result = result.isel(lat=0, lon=0) if name.startswith("series") else result
    ones = xr.ones_like(result.pvalue)
    result = result.assign(pvalue=0.03 * ones, detectable=(1 + 2 * weak) * ones, detectable_limit=2)
    lead = xst.summary(result.isel(member=0), level=level).splitlines()[1]
    assert bool(re.search(words, lead)) == (row != "found")
    assert re.search(f"  {row}\n", xst.summary(result, level=level))
