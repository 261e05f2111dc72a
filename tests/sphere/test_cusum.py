import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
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


@given(st.floats(1e-30, 1e30), st.floats(-1e3, 1e3), st.sampled_from([-1, 1]))
def test_scale_offset_and_sign_do_not_matter(scale, offset, sign):
    data = literal.noise(40, 2)
    expected = data.sphere.cusum(n_resamples=99)
    found = (sign * scale * (data + offset)).sphere.cusum(n_resamples=99)
    assert_allclose(found.statistic, expected.statistic, rtol=1e-8)
    assert_allclose(found.pvalue, expected.pvalue, rtol=1e-8)


def test_the_threshold_gives_the_verdict_of_the_p_value():
    data = one_series(40, 50) + 0.7 * (np.arange(50) > 25)[:, None]
    result = data.sphere.cusum(n_resamples=99)
    assert 5 < (result.pvalue <= 0.05).sum() < 35
    assert ((result.pvalue <= 0.05) == (result.statistic > result.threshold)).all()


@pytest.mark.parametrize(("n_steps", "ar", "ma"), [(50, [0.7], []), (160, [0.8], [-0.4])])
def test_level_under_persistence(n_steps, ar, ma):
    pvalue = one_series(100, n_steps, ar, ma).sphere.cusum(n_resamples=39).pvalue
    # Three standard errors round each share.
    assert (pvalue <= 0.05).mean() < 0.115
    assert 0.12 < (pvalue <= 0.25).mean() < 0.38


def test_level_on_shuffled_years_where_the_published_test_fails(data_file):
    air = xr.load_dataset(data_file("global/ncep_air_annual_1948-2012_eof20.nc")).air
    values, rng = air.sphere.harmonics().values, np.random.default_rng(0)
    shuffled = literal.labelled(np.array([rng.permutation(values) for _ in range(100)]))
    result = shuffled.sphere.cusum(n_resamples=39)
    assert (result.pvalue <= 0.05).mean() < 0.115
    assert 0.12 < (result.pvalue <= 0.25).mean() < 0.38
    assert (result.pvalue_isotropic <= 0.05).mean() > 0.4


@pytest.mark.parametrize("shape", ["step", "reverts", "line", "parabola"])
def test_a_larger_change_is_not_taken_for_persistence(shape):
    t = np.linspace(0, 1, 73)[:, None]
    mean = {"step": t > 0.3, "reverts": abs(t - 0.5) < 0.17, "line": t, "parabola": t**2}[shape]
    noise = one_series(30, 73, [0.3])
    assert rejections(noise + 6 * mean) >= 0.8
    assert rejections(noise[:8] + 100 * mean) == 1


def test_changes_that_cancel_exactly_are_no_evidence():
    data = literal.noise(30, 1) * 0
    data[15:, 1], data[15:, 2] = 1, -1
    assert data.sphere.cusum().pvalue == 1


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
