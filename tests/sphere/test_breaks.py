from itertools import combinations, pairwise

import healpy as hp
import numpy as np
import pytest
import ruptures
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import linalg

import xr_spatialtests as xst
from tests.sphere import literal
from xr_spatialtests._numerics.change import autoregression, segmentation
from xr_spatialtests._numerics.change.bootstrap import fit_groups
from xr_spatialtests._numerics.change.means import NullMean
from xr_spatialtests._numerics.cycles import Cycle
from xr_spatialtests._numerics.resampling import step_down_pvalues

T = np.arange(73)[:, None]


def noise(lmax, phi=0.3, n_steps=73, **options):
    return xst.simulate.spharma(
        n_steps, lmax, ar=phi, innovation_variance=1, coefficients=True, **options
    )


def signs(lmax, seed=0, members=()):
    return np.random.default_rng(seed).choice([-1, 1], (*members, 1, (lmax + 1) ** 2))


def breaks(data, **options):
    return data.sphere.breaks(**{"n_resamples": 39, **options})


def test_the_process_adds_each_degrees_squared_sums_over_its_long_run_variance():
    data = noise(3, phi=lambda degree: 0.2 * degree, n_steps=20_000)
    centred = data - data.mean("time")
    squares = (centred.cumsum("time") ** 2).groupby("degree").sum()
    true_variance = (2 * squares.degree + 1) / (1 - 0.2 * squares.degree) ** 2
    expected = (squares / true_variance).sum("degree") / 20_000
    result = breaks(data, n_resamples=0)
    # The variances are estimated, to about 3% here.
    assert_allclose(result.process[:-1], expected[:-1], rtol=0.1)
    assert result.statistic == result.process.max()
    assert_allclose(
        result.effective_steps, 20_000 * np.array([1, 0.8 / 1.2, 0.6 / 1.4, 0.25]), rtol=0.1
    )


def test_the_autoregression_solves_the_equations_of_the_variogram():
    x = noise(1, phi=[0.5, -0.2], n_steps=50).values.T
    lags = [np.mean(x**2) - np.mean((x[:, h:] - x[:, : 50 - h]) ** 2) / 2 for h in range(4)]
    phi = linalg.solve_toeplitz(lags[:3], lags[1:])
    model = autoregression.levinson(autoregression.autocovariances(x, 3), 50)
    assert_allclose(model.polynomial(), [1, *-phi])
    assert_allclose(model.long_run_variance, 4 * (lags[0] - phi @ lags[1:]) / (1 - phi.sum()) ** 2)


def test_step_down_follows_westfall_and_young():
    rng = np.random.default_rng(0)
    # Columns that hold the same values are standardised alike, which leaves their order.
    values = np.transpose([rng.permutation(np.arange(1.0, 101)) for _ in range(4)])
    for column, wanted in enumerate([100, 50, 98, 93]):
        row = np.flatnonzero(values[:, column] == wanted)[0]
        values[[0, row], column] = values[[row, 0], column]
    expected, highest, left = np.zeros(4), 0, [0, 2, 3, 1]
    while left:
        count = np.sum(values[1:, left].max(axis=1) >= values[0, left[0]])
        expected[left.pop(0)] = highest = max(highest, (count + 1) / 100)
    assert_allclose(step_down_pvalues(values[0], values[1:]), expected)


@settings(max_examples=5)
@given(st.tuples(*[st.floats(0, 360)] * 3))
def test_no_rotation_changes_the_result(angles):
    data = noise(4, n_steps=30) + 0.5 * (T[:30] >= 12) * signs(4)
    lat, lon = literal.healpix_positions(4, nest=False)
    new_lon, new_lat = hp.Rotator(rot=angles)(lon.values, lat.values, lonlat=True)
    rotated = literal.field_of(data, lat.copy(data=new_lat), lon.copy(data=new_lon))
    found, expected = breaks(rotated, lmax=4, healpix_order="ring"), breaks(data)
    for name in ("statistic", "pvalue", "pvalue_by_degree", "break_index", "break_index_upper"):
        assert_allclose(found[name], expected[name], rtol=1e-9)


def test_opposite_steps_that_the_published_test_cannot_see():
    data = noise(8)
    hidden = data.copy()
    hidden[30:, [26, 33]] += np.array([3, -3])
    assert hidden.sphere.cusum().pvalue == data.sphere.cusum().pvalue
    result = breaks(hidden, n_resamples=199)
    assert result.n_breaks == 1
    assert result.break_index.item() == 30
    assert result.break_time[0] == data.time[30]
    assert result.degree[result.pvalue_by_degree <= 0.05].values.tolist() == [5]


def test_power_on_random_patterns():
    result = breaks(noise(12, members=10) + 0.5 * (T >= 36) * signs(12, members=[10]))
    assert (result.pvalue <= 0.05).all()


@pytest.mark.parametrize("phi", [0, 0.7])
def test_level_overall_and_across_degrees(phi):
    result = breaks(noise(2, phi, members=120), n_resamples=19)
    # Three standard errors above 5%.
    assert (result.pvalue <= 0.05).mean() < 0.11
    assert (result.pvalue_by_degree <= 0.05).any("degree").mean() < 0.11
    assert 0.4 < result.pvalue.mean() < 0.65
    assert_array_equal(result.n_breaks, result.pvalue <= 0.05)
    assert result.break_time.notnull().all()


@pytest.mark.parametrize("date", [18, 36])
def test_intervals_cover_and_are_short(date):
    result = breaks(noise(2, members=60) + 0.8 * (date <= T) * signs(2, members=[60]))
    lower, upper = result.break_index_lower, result.break_index_upper
    assert ((lower <= date) & (date <= upper)).mean() >= 0.87
    assert 1 <= (upper - lower).median() <= 10


@pytest.mark.parametrize("dates", [[20, 50], [10, 35, 60], [5, 15, 30, 45, 68]])
def test_dates_agree_with_ruptures(dates):
    data = noise(3) + sum(3 * (date <= T) * signs(3, date) for date in dates)
    result = breaks(data, max_breaks=len(dates))
    theirs = ruptures.Dynp("l2", jump=1).fit(data.values).predict(len(dates))[:-1]
    assert result.break_index.values.tolist() == theirs == dates
    assert result.n_breaks == len(dates)
    assert not result.gradual


def test_dates_are_those_of_an_exhaustive_search():
    x = np.random.default_rng(0).normal(size=(2, 16))

    def cost(dates):
        spans = list(pairwise([0, *dates, 16]))
        squares = sum((b - a) * x[:, a:b].var(axis=1).sum() for a, b in spans)
        return squares if all(b - a >= 2 for a, b in spans) else np.inf

    expected = [list(min(combinations(range(1, 16), n), key=cost)) for n in (1, 2, 3)]
    assert segmentation.best_dates(x, 3) == expected


def test_a_long_record_is_dated_to_the_step():
    t = np.arange(5003)[:, None]
    data = noise(1, n_steps=5003) + 4.0 * ((t >= 1234) & (t < 3217))
    assert breaks(data, max_breaks=2).break_index.values.tolist() == [1234, 3217]


@pytest.mark.parametrize("size", [1.5, 1000])
def test_a_change_that_reverts_is_found_and_the_spare_slot_is_missing(size):
    data = noise(4) + size * ((T >= 25) & (T < 45)) * signs(4)
    result = breaks(data, max_breaks=3)
    assert result.n_breaks == 2
    assert_array_equal(result.break_index, [25, 45, np.nan])
    spare = result.isel(change=2)
    assert all(spare[name].isnull().all() for name in ("break_time", "break_time_lower", "shift"))


def test_steps_without_noise():
    data = noise(1) * 0 + (T >= 20) * signs(1) + 0.3 * (T >= 50)
    result = breaks(data, max_breaks=4)
    assert (result.pvalue, result.n_breaks) == (1 / 40, 2)
    assert_array_equal(result.break_index_upper[:2], [20, 50])


@pytest.mark.parametrize("max_breaks", [1, 4])
def test_a_trend_is_gradual(max_breaks):
    result = breaks(noise(4) + T / 20 * signs(4), max_breaks=max_breaks)
    assert result.n_breaks >= 1
    assert result.gradual


@pytest.mark.parametrize(
    "like", [xst.simulate.latlon_grid(10, 20).T, xst.simulate.healpix_grid(4, "nested")]
)
def test_the_shift_is_the_difference_of_the_means(like):
    field = (noise(4) + 2 * (T >= 30) * signs(4)).sphere.synthesize(like).assign_attrs(units="degC")
    shift = breaks(field, lmax=4)["shift"].isel(change=0, drop=True)
    xr.testing.assert_allclose(shift, field[30:].mean("time") - field[:30].mean("time"))
    assert shift.attrs["units"] == "K"
    assert shift.attrs.get("grid_mapping") == like.attrs.get("grid_mapping")


def test_the_cycle_takes_no_part_of_the_shift():
    t = np.arange(48)[:, None]
    data = 1e-6 * noise(0, n_steps=48, freq="MS") + 9 * np.cos(t * np.pi / 6) + (t >= 17)
    result = breaks(data)
    assert result.break_index.item() == 17
    assert_allclose(result["shift"], 1 / np.sqrt(4 * np.pi), rtol=1e-4)


def test_degrees_that_hold_only_rounding_are_not_tested():
    field = (noise(2) + (T >= 30)).sphere.synthesize(xst.simulate.latlon_grid(12, 24)) + 288
    assert_array_equal(breaks(field, lmax=5).pvalue_by_degree.isnull(), np.arange(6) > 2)


def test_too_few_resamples_for_the_level():
    with pytest.warns(xst.SpatialTestWarning, match="at least 19"):
        assert breaks(noise(1), n_resamples=9).n_breaks.isnull()


@pytest.mark.parametrize("arguments", [{"max_breaks": 0}, {"max_breaks": 36}, {"level": 5}])
def test_bad_arguments(arguments):
    with pytest.raises(ValueError, match=next(iter(arguments))):
        breaks(noise(1), **arguments)


def test_resamples_keep_the_correlation_between_degrees():
    rng, null = np.random.default_rng(0), NullMean(40, Cycle(), [])
    lost = []
    for _ in range(400):
        series = rng.multivariate_normal([0, 0], [[1, 0.7], [0.7, 1]], 40).T
        groups = fit_groups([series[:1], series[1:]], null)
        kept = np.corrcoef([group.innovations[0] for group in groups])[0, 1]
        lost.append(np.corrcoef(series)[0, 1] - kept)
    # Each series' own filter costs about 0.02, and its own fitted step would cost as much again.
    assert np.mean(lost) < 0.03, np.mean(lost)
