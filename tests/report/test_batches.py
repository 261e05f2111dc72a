import dask.array
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import xr_spatialtests as xst
from tests.methods import GLOBE, REGION
from xr_spatialtests._report.description import Estimate
from xr_spatialtests._report.drawing import time_axis
from xr_spatialtests._report.spelling import spell_date, spell_size


@pytest.fixture(scope="module")
def batch():
    result = GLOBE.expand_dims(run=[1, 2]).sphere.cusum(n_resamples=19)
    pvalue = [[0.001, 0.04, 0.5], [0.6, np.nan, 0.9]]
    status = [[0, 0, xst.Status.INCONCLUSIVE], [0, xst.Status.EMPTY, 0]]
    found = {"pvalue": pvalue, "status": status, "detectable": [[1, 1, 3], [1, np.nan, 1]]}
    return result.assign({k: (("run", "member"), v) for k, v in found.items()}).assign(
        detectable_limit=2, pvalue_by_degree=xr.ones_like(result.pvalue_by_degree)
    )


@pytest.mark.parametrize("stacked", [False, True])
def test_counts_are_adjusted_and_inconclusive_is_no_acceptance(batch, stacked):
    lines = xst.summary(batch.stack(case=["run", "member"]) if stacked else batch).splitlines()
    assert lines[1].startswith("1 of 5 tests reject")
    assert lines[1].endswith("Without that allowance, 2 would.")
    assert lines[2:4] == ["1 of 6 is inconclusive.", "1 of 6 could not be tested."]
    verdicts = [line.split("  ")[-1].strip() for line in lines[5:9]]
    assert verdicts == ["found", "not found", "inconclusive", "not found"]
    assert lines[5].startswith("1, a" if stacked else "1 ")
    assert "Status" not in "".join(lines)


def test_the_figure_of_a_batch_holds_its_pvalues(batch):
    image = xst.plot(batch).axes[0].images[0].get_array()
    assert_allclose(image.filled(np.nan), batch.pvalue)
    ax = xst.plot(batch.stack(case=["run", "member"])).axes[0]
    points = {c.get_label(): c.get_offsets().tolist() for c in ax.collections}
    assert points["Found, adjusted (1)"] == [[0, 0.001]]
    assert points["Inconclusive (1)"] == [[2, 0.5]]
    assert ax.get_xticklabels()[3].get_text() == "2, a"


def test_a_tree_is_one_family_of_tests(batch):
    nodes = {"a": batch.sel(run=1, drop=True), "b/c": batch.isel(run=1, member=0, drop=True)}
    tree = xr.DataTree.from_dict(nodes)
    text = xst.summary(tree)
    assert text.splitlines()[1].startswith("1 of 4 tests reject")
    assert "\n/b/c: " in text
    ticks = [tick.get_text() for tick in xst.plot(tree).axes[0].get_xticklabels()]
    assert ticks == ["/a a", "/a b", "/a c", "/b/c"]


def test_a_summary_leaves_maps_uncomputed():
    result = REGION[0].lattice.scan(n_resamples=19)
    broken = dask.array.zeros(result.moving_sum.shape).map_blocks(
        lambda _: 1 / 0, meta=np.empty((0, 0))
    )
    assert xst.summary(result.assign(moving_sum=(result.moving_sum.dims, broken))) == xst.summary(
        result
    )


@pytest.mark.parametrize("kind", ["datetime64", "cftime", "period"])
@pytest.mark.parametrize(
    ("freq", "period", "words"),
    [
        ("YS", "Y", "1979"),
        ("MS", "M", "1977-03"),
        ("D", "D", "1977-01-03"),
        ("6h", "6h", "1977-01-01 12:00"),
    ],
)
def test_dates_are_as_fine_as_the_steps(kind, freq, period, words):
    dates = xr.date_range("1977", periods=9, freq=freq, use_cftime=kind == "cftime")
    dates = pd.period_range("1977", periods=9, freq=period) if kind == "period" else dates
    series = xr.DataArray(np.arange(9), {"time": dates}, "time")
    assert spell_date(series.to_dataset(name="process"), series.time[2]) == words
    assert (np.diff(time_axis(plt.subplots()[1], series)).astype(float) > 0).all()


def test_sizes_carry_their_sign_and_unit():
    assert spell_size(xr.DataArray(0.4129, attrs={"units": "K"}), signed=True) == "+0.41 K"
    assert spell_size(-0.01234, "K year-1") == "−0.012 K per year"
    assert spell_size(1234.5, "1") == "1234"
    assert spell_size(2, "K (kg m-2)^-1") == "2.0 K per (kg m-2)"
    assert spell_size(-1.8, "1e6 km2") == "−1.8 × 10⁶ km2"
    assert spell_size(-1.8, "10^6 km^2 year^-1") == "−1.8 × 10⁶ km² per year"
    assert spell_size(3, "0.001") == "3.0 × 0.001"
    assert spell_size(3, "1/s") == "3.0 per s"
    normal = Estimate.read(xr.Dataset({"alpha": 0.5, "alpha_se": 0.1}), "alpha")
    assert str(normal) == "+0.50 (95% interval +0.30 to +0.70)"
    narrow = xr.Dataset({"shift": 288.148, "shift_lower": 288.113, "shift_upper": 288.183})
    assert str(Estimate.read(narrow, "shift")) == "+288.15 (95% interval +288.11 to +288.18)"


def test_a_variable_without_the_batchs_dimension_counts_once():
    ds = xr.Dataset(
        {
            "t": GLOBE,
            "ps": GLOBE[0].drop_vars("member"),
            "orog": GLOBE[0, 0].reset_coords(drop=True),
        }
    )
    result = ds.sphere.normality(n_resamples=19)
    lines = xst.summary(result).splitlines()
    assert " of 4 tests reject" in lines[1]
    assert [line.split()[:2] for line in lines[3:7]] == [
        ["t", "a"],
        ["t", "b"],
        ["t", "c"],
        ["ps", "–"],
    ]
    assert any(line.startswith("Variables left out: orog") for line in lines)
    assert xst.plot(result, panel="pvalue").axes[0].get_title() == "4 of 4 tested"
