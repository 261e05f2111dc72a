import dask
import dask.array
import numpy as np
import pytest
import scipy.signal
import scipy.stats
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

import xr_spatialtests as xst
from tests.laziness import forbid_compute
from tests.methods import assert_same
from xr_spatialtests import Status
from xr_spatialtests._numerics.cycles import Cycle
from xr_spatialtests._numerics.design import Design, polynomials
from xr_spatialtests._numerics.stack_normality import _pvalue
from xr_spatialtests._numerics.surrogates import Waves


def stack(n_maps=40, shape=(6, 8), ar=0.0, freq="YS", batch=(), seed=0):
    """Gaussian maps whose mean, spread and correlation all change from place to place."""
    rng = np.random.default_rng(seed)
    noise = rng.standard_normal((*batch, n_maps + 30, *shape))
    values = scipy.signal.lfilter([1], [1, -ar], noise, axis=-3)[..., 30:, :, :]
    values = (values + values[..., :1, :1] * rng.random(shape)) * np.exp(rng.normal(size=shape))
    coords = {"time": xr.date_range("1900", periods=n_maps, freq=freq)}
    dims = (*["run"][: len(batch)], "time", "y", "x")
    return xr.DataArray(values + 10 * rng.random(shape), coords, dims)


def run(da, **options):
    return da.lattice.normality(**{"replicates": "time", "n_resamples": 39, **options})


def standardised(da):
    return (da - da.mean("time")) / da.std("time")


def test_the_moments_are_those_of_the_detrended_cells():
    da, weights = stack(), xr.DataArray(np.arange(1.0, 7), dims="y")
    values, t = da.values.reshape(40, -1), np.arange(40)
    z = scipy.stats.zscore(values - np.vander(t, 4) @ np.polyfit(t, values, 3))
    result, w = run(da, weights=weights), np.repeat(weights.values, 8)
    assert_allclose(result.skewness, np.average(scipy.stats.skew(z), weights=w), atol=1e-9)
    assert_allclose(result.kurtosis, np.average(scipy.stats.kurtosis(z), weights=w), atol=1e-9)
    repeated = np.repeat(z, w.astype(int), axis=1)
    assert_allclose(result.skewness_by_map, scipy.stats.skew(repeated, axis=1), atol=1e-9)
    assert_allclose(result.kurtosis_by_map, scipy.stats.kurtosis(repeated, axis=1), atol=1e-9)
    expected = np.quantile(repeated, result.probability, method="inverted_cdf")
    assert_allclose(result.sample_quantile, expected, atol=0.04)


def test_the_surrogates_have_the_sampling_law_of_gaussian_samples():
    # The exact moments of the skewness and kurtosis of n independent normal values.
    n, cells = 50, 300
    noise = np.random.default_rng(0).standard_normal((n, cells))
    result = run(
        xr.DataArray(noise, dims=("member", "station")), replicates="member", n_resamples=499
    )
    skewness_variance = 6 * (n - 2) / ((n + 1) * (n + 3))
    kurtosis_variance = 24 * n * (n - 2) * (n - 3) / ((n + 1) ** 2 * (n + 3) * (n + 5))
    assert_allclose(result.skewness_se, np.sqrt(skewness_variance / cells), rtol=0.15)
    assert_allclose(result.kurtosis_se, np.sqrt(kurtosis_variance / cells), rtol=0.15)
    assert_allclose(result.kurtosis_null, -6 / (n + 1), atol=0.01)
    assert result.attrs["detrend"] == 0


@pytest.mark.parametrize(("n_steps", "tolerance"), [(48, 1e-10), (600, 0.03)])
def test_a_surrogate_keeps_the_covariance_between_cells(n_steps, tolerance):
    position = np.arange(float(n_steps))
    design = Design(position, Cycle(12), polynomials(position, 3))
    residuals = design.remove(standardised(stack(n_steps, (1, 3), ar=0.6)).values[:, 0].T).T
    waves = Waves.of(design)
    data, surrogate = waves.synthesize(waves.analyse(residuals), waves.signs(1, 0))
    assert_allclose(data, residuals, atol=1e-10)
    assert_allclose(np.cov(surrogate.T), np.cov(residuals.T), atol=tolerance)
    assert_allclose(design.remove(surrogate.T), surrogate.T, atol=1e-10)
    assert abs(np.corrcoef(surrogate[:, 0], residuals[:, 0])[0, 1]) < 0.6


def hard_null(da):
    """Add a warming curve, a seasonal mean, a seasonal spread and a lost year."""
    season, rise = np.cos(da.time.dt.month * np.pi / 6), np.linspace(0, 1, da.time.size) ** 3
    da = (da - da.mean("time")) * 2**season + 30 * season + da.time.copy(data=20 * rise)
    return da.where(da.time.dt.year != 1902)


@pytest.mark.parametrize(
    "da",
    [stack(20, ar=0.7, batch=(200,)), hard_null(stack(96, (3, 4), 0.5, "MS", (200,)))],
    ids=["persistent", "seasonal"],
)
def test_the_level(da):
    result = run(da)
    # Three standard errors either side.
    assert 0.004 < (result.pvalue <= 0.05).mean() < 0.096
    assert 0.45 < result.pvalue.mean() < 0.57
    assert 0.03 < (result.pvalue_by_map <= 0.05).sum() / result.pvalue_by_map.count() < 0.07


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda z: np.exp(0.3 * z), "skewed to high"),
        (lambda z: -np.exp(8 * z), "skewed to low"),
        (lambda z: z**3, "heavy-tailed"),
        (np.sign, "light-tailed"),
    ],
)
def test_a_departure_of_any_size_is_found_and_named(change, words):
    result = run(change(standardised(stack(60))), n_resamples=99)
    assert result.pvalue == 0.01
    assert words in xst.summary(result).splitlines()[1]


def test_the_default_carries_the_rank_on_by_a_tail():
    z = standardised(stack(30, (3, 4)))
    sizes = xr.DataArray(np.r_[np.linspace(0.05, 0.5, 10), 3], dims="size")
    default, ranked = (run(np.exp(sizes * z), n_resamples=n).pvalue for n in (None, 199))
    assert_array_equal(default[ranked > 0.005], ranked[ranked > 0.005])
    assert ((default > 0.001) & (default < 0.005)).any()
    assert default[-1] == 0.001


def test_the_tail_is_exact_for_an_exponential_root():
    past = np.random.default_rng(0).exponential(size=(6000, 20)) ** 2
    past[:, ::-1].sort()
    pvalues = np.array([_pvalue(row, fit_tail=True) for row in past])
    # One stack in 20 lies past its 19 surrogates.
    assert_allclose([(pvalues <= p).mean() / 20 for p in (0.002, 0.01)], [0.002, 0.01], rtol=0.15)


@pytest.mark.parametrize(("cells", "expected"), [(100, 199), (10**6, 59), (10**7, 19)])
def test_a_very_large_stack_gets_fewer_surrogates(cells, expected):
    da = xr.DataArray(dask.array.zeros((60, cells), chunks=(60, 10**6)), dims=("time", "cell"))
    assert run(da, n_resamples=None).attrs["n_resamples"] == expected


def test_only_a_moment_that_departs_is_named():
    result = run(np.exp(0.3 * standardised(stack(60))), n_resamples=99)

    def verdict(**values):
        return xst.summary(result.assign(values)).splitlines()[1]

    assert "tailed" not in (words := verdict(kurtosis=0.01, z_kurtosis=3.4, z_skewness=1.6))
    assert "higher in kurtosis" in words and "skewed" not in words
    assert "kurtosis" not in verdict(kurtosis=0.01, z_kurtosis=2.1)


def test_one_skewed_map_stands_out_under_its_own_date():
    da = xr.DataArray(
        np.random.default_rng(0).normal(size=(40, 30, 30)), stack().time.coords, ("time", "y", "x")
    )
    da[7] = scipy.stats.zscore(np.exp(da[7].values / 2), axis=None)
    shuffled = da.isel(time=np.random.default_rng(1).permutation(40))
    result = run(shuffled)
    assert result.pvalue_by_map.idxmin().dt.year == 1907
    assert "adjusted for their number: 1907." in xst.summary(result)
    assert_same(result.sortby("time"), run(da))


def test_a_wholly_missing_map_is_a_gap_in_time():
    da = stack(ar=0.6)
    blank, gap = run(da.where(da.time.dt.year % 9 > 0)), run(da[da.time.dt.year % 9 > 0])
    assert blank.n_absent == gap.n_absent == 4
    assert_same(blank.dropna("time"), gap)
    assert "Left out: 4 absent time steps" in xst.summary(gap)


@pytest.mark.parametrize("chunks", [None, {"x": 1, "y": 3, "time": 7}])
def test_cells_with_gaps_land_and_constant_cells_are_left_out(chunks):
    da = stack()
    da[5, :, 0], da[:, :, 1], da[:, :, 2], da[9] = np.nan, np.nan, 271.35, np.nan
    given = da.chunk(chunks) if chunks else da
    result = run(given).compute()
    assert (result.n, result.coverage, result.n_absent) == (30, 5 / 8, 1)
    assert_same(result.drop_vars("coverage"), run(da[..., 3:]).drop_vars("coverage"))
    assert run(given, missing="strict").status == Status.MOVING_GAPS
    assert run(given[..., 1:], missing="strict").status == Status.OK


def test_stacks_that_cannot_be_judged_say_why():
    da = stack()
    assert run(da.where(da.time.dt.year < 1909)).status == Status.TOO_FEW_STEPS
    cloudy = run(da.where(da.time.dt.year % 8 != da.x))
    assert cloudy.status == Status.TOO_FEW_CELLS
    assert "sparsest" in xst.summary(cloudy)
    months = stack(36, freq="MS")
    two_years = run(months.where(months.time.dt.year < 1902))
    assert two_years.status == Status.INCONCLUSIVE
    assert "inconclusive" in xst.summary(two_years).splitlines()[1]


def test_a_cycle_without_dates_and_a_sentinel_get_cautions():
    da = stack(96, freq="MS")
    da = (da + 100 * np.cos(da.time.dt.month * np.pi / 6)).drop_vars("time")
    assert "Pass cycle=12" in xst.summary(run(da))
    assert "Pass cycle" not in xst.summary(run(da, cycle=12))
    da[3, 2] = -999
    assert run(da).n_suspect == 8


def test_any_cells_and_stacked_replicates():
    da = stack()
    assert_same(run(da.stack(station=["y", "x"])), run(da))
    assert run(da, dims="x").pvalue.dims == ("y",)
    assert run(da[:, 0, 0]).pvalue == run(da[:, :1, :1]).pvalue
    both = run(stack(10, batch=(3,)).stack(map=["run", "time"]), replicates="map")
    assert both.pvalue_by_map.unstack().shape == (3, 10)
    assert xst.plot(both).axes[0].has_data()


def test_a_daily_record_has_a_seasonal_spread():
    da = stack(4 * 365, (3, 4), freq="D")
    da = standardised(da) * 2 ** np.cos(2 * np.pi * da.time.dt.dayofyear / 365.25)
    assert abs(run(da).z_kurtosis) < 3 < run(da, cycle=None).z_kurtosis


@pytest.mark.parametrize(
    "chunks", [(1, -1, -1), (7, 4, 3), (-1, 1, 1), ((9, 0, 5), (6, 0), (0, 3, 5))]
)
def test_pieces_give_the_whole(chunks, monkeypatch):
    da = stack(14)
    monkeypatch.setattr("xr_spatialtests._numerics.stack_normality._SAMPLED_VALUES", 14 * 20)
    expected = run(da[:, ::-1])
    monkeypatch.setattr("xr_spatialtests._execution.stacks._PIECE_VALUES", 14 * 5)
    with forbid_compute():
        lazy = run(da.chunk(dict(zip(da.dims, chunks, strict=True)))[:, ::-1])
    assert_same(dask.compute(lazy)[0], expected)
    assert_same(run(da[:, ::-1]), expected)


def test_the_sphere_weighs_by_area():
    field = xst.simulate.spharma(20, 6, grid=xst.simulate.latlon_grid(36, 24)) ** 3
    result = field.where(field.lat < 30).sphere.normality(n_resamples=19)
    edge = (field.lat[field.lat < 30].max() + field.lat[field.lat > 30].min()) / 2
    assert_allclose(result.coverage, (1 + np.sin(np.radians(edge))) / 2, atol=1e-3)
    by_cosine = run(field.where(field.lat < 30), weights=np.cos(np.radians(field.lat)))
    assert_allclose(result.kurtosis, by_cosine.kurtosis, rtol=0.01)
    healpix = xst.simulate.spharma(20, 6, grid=xst.simulate.healpix_grid(4, "nested"))
    assert_same(healpix.sphere.normality(n_resamples=39), run(healpix))


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"replicates": "y"}, "Too few replicates"),
        ({"replicates": "member"}, "not a dimension"),
        ({"dims": ["time", "x"]}, "must name"),
        ({"cycle": 20}, "fewer than 3"),
        ({"bandwidth": 2}, "single maps"),
        ({"replicates": None, "weights": 1}, "replicates="),
        ({"n_resamples": 5}, "at least 19"),
    ],
)
def test_bad_arguments(options, words):
    with pytest.raises(ValueError, match=words):
        run(stack(), **options)


def test_a_call_of_hours_warns_at_once():
    values = dask.array.zeros((500, 300, 300), chunks=(-1, 100, 100))
    with pytest.warns(xst.SpatialTestWarning, match="hour") as caught, forbid_compute():
        run(xr.DataArray(values, dims=("time", "y", "x")), n_resamples=99_999)
    assert caught[0].filename == __file__


def test_real_stacks(data_file):
    sst = xr.open_dataset(data_file("sst/cac_sst_anom_pacific_1970-2003.nc")).sst[:, ::4, ::4]
    psl = xr.open_dataset(data_file("global/ncep_slp_djf_1949-2010.nc")).psl[:, ::3, ::3]
    pvalues = run(sst, n_resamples=199).pvalue, psl.sphere.normality(n_resamples=99).pvalue
    assert_array_equal(np.array(pvalues) <= 0.05, [True, False])
