"""A change does not hide by growing, nor behind a variance that changes."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import xr_spatialtests as xst
from tests.change.records import T, best_model, breaks, noise, signs

U = T / 72
SHAPES = {
    "step": U > 0.3,
    "line": U,
    "fifth power": U**5,
    "two waves": np.sin(4 * np.pi * U) / 2,
    "staircase": T // 9,
}


def one_series(values):
    return xr.DataArray(values, dims="time").expand_dims(degree=[0])


@pytest.mark.parametrize("shape", SHAPES)
def test_a_large_change_is_rejected_or_inconclusive(shape):
    sizes = xr.DataArray([10, 1000], dims="size")
    data = noise(0, members=3) + sizes * xr.DataArray(SHAPES[shape][:, 0], dims="time")
    for result in (
        breaks(data),
        data.sphere.cusum(n_resamples=39),
        data.series.breaks(n_resamples=499),
    ):
        assert ((result.pvalue <= 0.05) | (result.status == xst.Status.INCONCLUSIVE)).all()
        assert "waves" in shape or (result.pvalue.isel(size=1) <= 0.05).all()


@pytest.mark.parametrize("shape", ["step", "fifth power", "staircase"])
@pytest.mark.parametrize("size", [30, 1000])
def test_a_large_change_of_the_global_mean_alone_is_found_among_many_series(shape, size):
    data = noise(8)
    data[:, :1] += size * SHAPES[shape]
    result = breaks(data, max_breaks=8 if shape == "staircase" else 1)
    assert result.pvalue == 1 / 40 >= result.pvalue_by_degree[0]
    assert best_model(result) == ("curve" if shape == "fifth power" else "steps")


def test_a_mean_that_falls_and_rises_again_is_found_when_it_is_large():
    sizes = xr.DataArray([100, 1e4], dims="size")
    data = noise(0, members=3) + sizes * xr.DataArray(np.cos(2 * np.pi * U[:, 0]), dims="time")
    assert (data.series.breaks().pvalue <= 0.001).all()


def test_an_inconclusive_test_says_so():
    words = xst.summary(breaks(noise(0) + 100 * SHAPES["two waves"]))
    assert "inconclusive" in words
    assert "no significant evidence" not in words


def test_many_large_steps_are_all_dated():
    result = breaks(noise(0) + 30 * (T // 8 % 2) * (T < 70), max_breaks=10)
    assert result.break_index.dropna("change").values.tolist() == list(range(8, 72, 8))
    assert best_model(result) == "steps"


@pytest.mark.parametrize("name", ["gistemp", "hadcrut5"])
@pytest.mark.parametrize("start", [1880, 1900, 1920, 1935])
def test_global_warming_is_found_and_is_no_step(data_file, name, start):
    table = pd.read_csv(data_file("series/global_mean_temperature.csv")).set_index("year")
    result = breaks(
        table.to_xarray()[name].sel(year=slice(start, None)).expand_dims(degree=[0]),
        n_resamples=999,
    )
    assert result.pvalue <= 0.03
    assert result.gradual


@pytest.mark.parametrize("max_breaks", [1, 5])
def test_a_curve_gets_no_exact_date(max_breaks):
    values = 3 * np.linspace(0, 1, 150) ** 5 + 0.15 * np.random.default_rng(0).normal(size=150)
    result = breaks(one_series(values), max_breaks=max_breaks)
    assert (best_model(result), result.gradual) == ("curve", True)
    assert (result.break_index_lower[0], result.break_index_upper[0]) == (2, 148)
    assert "A curve fits better than a step" in xst.summary(result)
    assert result.mean_change == pytest.approx(3, abs=0.2)


def test_a_noisy_start_neither_hides_a_step_nor_makes_one():
    t = np.arange(300)[:, None]
    quiet = noise(4, n_steps=300, members=6) * np.where(t < 90, 2, 1)
    result = breaks(quiet + 0.5 * (t >= 200) * signs(4), n_resamples=19)
    assert (result.pvalue <= 0.05).all()
    assert (abs(result.break_index - 200) <= 6).all()
    assert breaks(quiet, n_resamples=19).pvalue.median() > 0.2


def test_the_warming_of_the_model_is_found_at_degree_0_but_not_between_members(data_file):
    first, second = (
        xr.load_dataset(data_file(f"global/pcm_all_forcings{member}_1890-1999.nc")).TREFHT
        for member in ("", "_member2")
    )
    assert breaks(first, n_resamples=99).pvalue_by_degree[0] <= 0.05
    assert breaks(first - second.values, n_resamples=99).pvalue > 0.05
