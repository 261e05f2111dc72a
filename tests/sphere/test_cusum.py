import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from scipy import signal, stats

import xr_spatialtests as xst
from tests.laziness import forbid_compute
from tests.sphere import literal

KNOWN = {
    ("ncep_slp_djf_1949-2010.nc", "psl"): [0.954, 1.069, 0.639, 1.015, 1.829, 1.499],
    ("ncep_air_annual_1948-2012_eof20.nc", "air"): [2.930, 2.545, 2.287, 1.911, 1.757, 2.356],
}


def one_series(members, n_steps, ar=(), ma=(), seed=0):
    noise = np.random.default_rng(seed).normal(size=(members, n_steps + 100, 1))
    return literal.labelled(signal.lfilter([1, *ma], [1, *np.negative(ar)], noise, axis=1)[:, 100:])


def rejections(coefficients):
    return float((coefficients.sphere.cusum(n_resamples=39).pvalue <= 0.05).mean())


@pytest.mark.parametrize(("lmin", "lmax", "bandwidth"), [(0, 3, 3), (2, 4, 0), (3, 3, 7)])
def test_agrees_with_the_definitions(lmin, lmax, bandwidth):
    coefficients = literal.noise(30, 4).cumsum("time") + 5
    field = coefficients.sphere.synthesize(xst.simulate.latlon_grid(12, 24))
    window = coefficients.isel(mode=slice(lmin**2, (lmax + 1) ** 2))
    expected = literal.cusum_process(window.values, window.degree.values, bandwidth)
    result = field.sphere.cusum(lmin, lmax, bandwidth=bandwidth, n_resamples=0)
    assert_allclose(result.process, expected, atol=1e-10)
    assert_allclose(result.statistic, np.abs(expected).max())
    assert_allclose(result.pvalue_isotropic, stats.kstwobign.sf(np.abs(expected).max()))
    assert result.pvalue.isnull()


@pytest.mark.parametrize(("file", "variable"), KNOWN)
def test_known_answers(data_file, file, variable):
    coefficients = xr.load_dataset(data_file(f"global/{file}"))[variable].sphere.harmonics()
    found = [coefficients.sphere.cusum(n, n_resamples=0).statistic for n in (0, 1, 2, 4, 6, 8)]
    assert_allclose(found, KNOWN[file, variable], rtol=0.005)


def test_the_warming_of_the_reanalysis_is_found(data_file):
    air = xr.load_dataset(data_file("global/ncep_air_annual_1948-2012_eof20.nc")).air
    assert air.sphere.cusum().pvalue < 0.05


def test_the_p_value_of_the_papers_2_17():
    step = literal.labelled(np.repeat([0.0, 1.0], 10)[:, None])
    # Without lags the statistic of a pure step is √N / 2; a known wiggle brings it to 2.17.
    wiggle = np.sqrt(5 / 2.17**2 - 1) / 2 * (-1.0) ** np.arange(20)[:, None]
    result = (step + wiggle).sphere.cusum(bandwidth=0, n_resamples=0)
    assert_allclose([result.statistic, result.pvalue_isotropic], [2.17, 0.00016], rtol=0.02)


@pytest.mark.parametrize(
    ("n_steps", "root"), [(63, 3), (64, 4), (124, 4), (125, 5), (999, 9), (1000, 10)]
)
def test_default_bandwidth_is_the_integer_cube_root(n_steps, root):
    assert literal.noise(n_steps, 0).sphere.cusum(n_resamples=0).bandwidth == root


@pytest.mark.parametrize("functional", ["ks", "cvm"])
def test_the_pvalue_joins_the_summed_series_and_the_degrees_and_the_peak_is_dated(functional):
    dates = xr.date_range("1950", periods=40, freq="YS", calendar="noleap", use_cftime=True)
    data = literal.noise(40, 2).assign_coords(time=dates) + 0.6 * (np.arange(40) > 25)[:, None]
    result = data.chunk().sphere.cusum(functional=functional, n_resamples=19).compute()
    summed = data.sum("mode").series.breaks()
    assert_allclose(result.pvalue_summed, summed.pvalue)
    assert_allclose(result.pvalue, 2 * min(summed.pvalue, result.pvalue_by_degree.min()))
    size = abs(result.process).max() if functional == "ks" else (result.process**2).mean()
    assert_allclose(result.statistic, size)
    reach = (summed.threshold / summed.statistic) ** (1 if functional == "ks" else 2)
    assert_allclose(result.threshold, size * reach)
    assert result.peak_time == dates[abs(result.process).argmax("time").item()]
    assert_allclose(result.pvalue_by_degree, data.sphere.breaks(n_resamples=19).pvalue_by_degree)


def test_the_threshold_gives_the_verdict_of_the_p_value():
    data = one_series(40, 50) + 0.7 * (np.arange(50) > 25)[:, None]
    result = data.sphere.cusum(n_resamples=99)
    assert 5 < (result.pvalue <= 0.05).sum() < 35
    assert ((result.pvalue <= 0.05) == (result.statistic > result.threshold)).all()


@pytest.mark.parametrize("shape", ["step", "reverts", "line", "parabola"])
def test_a_larger_change_is_not_taken_for_persistence(shape):
    t = np.linspace(0, 1, 73)[:, None]
    mean = {"step": t > 0.3, "reverts": abs(t - 0.5) < 0.17, "line": t, "parabola": t**2}[shape]
    noise = one_series(30, 73, [0.3])
    assert rejections(noise + 6 * mean) >= 0.8
    assert rejections(noise[:8] + 100 * mean) == 1


def test_changes_that_cancel_exactly_are_found_by_their_degree_alone():
    data = literal.noise(30, 1) * 0
    data[15:, 1], data[15:, 2] = 1, -1
    result = data.sphere.cusum(n_resamples=99)
    assert (result.pvalue_summed, result.pvalue) == (1, 2 / 100)


def test_a_negative_variance_estimate_is_flagged():
    data = literal.labelled(np.array([-1.0, 1, 0, -1, 1, 0, -1, 1])[:, None])
    # 6/8 + 2 (2/3) (-3/7) + 2 (1/3) (-2/6) is below zero.
    result = data.sphere.cusum(bandwidth=2)
    assert result.status == xst.Status.NON_POSITIVE_VARIANCE
    assert result.statistic.isnull()


@pytest.mark.parametrize("method", ["cusum", "breaks"])
@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"lmin": 5, "lmax": 3}, "greater than lmax"),
        ({"lmax": 40}, "resolves degrees up to 11"),
        ({"lmin": -1}, "at least 0"),
        ({"lmax": 2.5}, "must be an integer"),
        ({"n_resamples": -1}, "at least 0"),
        ({"n_resamples": 10**7}, "past the limit"),
        ({"seed": None}, "must be an integer"),
        ({"missing": "skip"}, "Use one of 'strict', 'drop'"),
        ({"cycle": "annual"}, "Use 'auto', None"),
        ({"cycle": 12}, "does not repeat"),
        ({"dim": "year"}, "not a dimension"),
        ({"dim": "lat"}, "belongs to the grid"),
        ({"healpix_order": "zigzag"}, "Use 'ring' or 'nested'"),
    ],
)
def test_bad_arguments_raise_at_the_call(method, arguments, message):
    field = xst.simulate.latlon_grid(12, 24, "centred").expand_dims(time=20).chunk()
    with forbid_compute(), pytest.raises((ValueError, TypeError), match=message):
        getattr(field.sphere, method)(**arguments)


def test_too_few_steps_or_too_wide_a_bandwidth_raise():
    with pytest.raises(ValueError, match="Too few time steps"):
        literal.noise(7, 1).sphere.cusum()
    with pytest.raises(ValueError, match="at most 18"):
        literal.noise(20, 1).sphere.cusum(bandwidth=20)
