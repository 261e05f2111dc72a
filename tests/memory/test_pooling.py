"""What joins the degrees: families, candidates, the mixed estimate and the kernel."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import xr_spatialtests as xst
from tests.memory import literal
from tests.sphere.literal import real_harmonic
from xr_spatialtests._numerics.status import Status

DEGREES = np.arange(4)
CANDIDATES = np.array([[0.12] * 4, [0.41, 0.33, 0.27, 0.22], [0.13, 0.21, 0.34, 0.46]])
both_contrasts = pytest.mark.parametrize("contrast", literal.CONTRASTS)


@pytest.fixture(scope="module")
def record():
    return xst.simulate.spharma(300, 3, alpha=CANDIDATES[1], ar=0.5, coefficients=True)


def joint_loss(record, contrast, copies, degrees=DEGREES):
    """The supremum of the paper's losses, or the sum of the deviances."""
    losses = [literal.degree_loss(record, n, contrast, ar=[0.5]) for n in degrees]

    def loss(alpha):
        each = [one(alpha[n]) for n, one in zip(degrees, losses, strict=True)]
        return max(each) if contrast == "ibragimov" else copies.values[degrees] @ each

    return loss


def falling(degree, theta):
    return theta / np.sqrt(1 + degree)


@both_contrasts
def test_loss_over_candidates(record, contrast):
    result = record.sphere.lrd_spectrum(contrast=contrast, ar=0.5, candidates=CANDIDATES)
    expected = list(map(joint_loss(record, contrast, result.n_effective), CANDIDATES))
    # Losses are interpolated: a cubic spline with knots h = 0.05 apart errs by about 5h⁴/384.
    n_values = record.size if contrast == "whittle" else 1
    assert_allclose(result.loss, expected, rtol=0, atol=n_values * 5 * 0.05**4 / 384)
    assert result.best_candidate == np.argmin(expected)
    assert_array_equal(result.alpha, CANDIDATES[np.argmin(expected)])
    free = record.sphere.lrd_spectrum(contrast=contrast, ar=0.5)
    assert_array_equal(result.alpha_free, free.alpha)
    assert_array_equal(result.pvalue, free.pvalue)


@both_contrasts
def test_loss_over_a_family_of_one_parameter(record, contrast):
    result = record.sphere.lrd_spectrum(
        contrast=contrast, ar=0.5, family=falling, theta_bounds=(0, 1)
    )
    loss = joint_loss(record, contrast, result.n_effective)
    best = literal.least(lambda theta: loss(falling(DEGREES, theta)), 0, 1)
    assert_allclose(result.theta, best.x, atol=1e-4)
    assert_allclose(result.loss, best.fun, rtol=1e-3)
    assert_allclose(result.alpha, falling(DEGREES, best.x), atol=1e-4)
    fitted = literal.shape(result.frequency.values, falling(3, best.x), [0.5])
    assert_allclose(result.spectral_density[3] / result["scale"][3], fitted, rtol=1e-3)


@both_contrasts
def test_loss_over_a_family_of_two_parameters(record, contrast):
    def line(degree, theta):
        return theta[0] + theta[1] * degree

    result = record.sphere.lrd_spectrum(
        contrast=contrast, ar=0.5, family=line, theta_bounds=[(0, 1), (-0.3, 0.3)]
    )
    loss = joint_loss(record, contrast, result.n_effective)
    best = literal.descend(lambda theta: loss(line(DEGREES, theta)), [0.4, -0.06])
    assert_allclose(result.theta, best.x, atol=1e-3)


@both_contrasts
def test_fitted_short_memory_is_fitted_again_for_each_candidate(record, contrast):
    omega, power = literal.periodogram(record, 3)

    def value(alpha, phi):
        return literal.CONTRASTS[contrast](omega, power, literal.shape(omega, alpha, [phi]))

    lowest = literal.descend(lambda x: value(*x), [0.2, 0.5]).fun
    fits = [literal.least(lambda phi, a=a: value(a, phi), -1, 1) for a in (0.03, 0.27)]
    result = record.sphere.lrd_spectrum(
        3, contrast=contrast, arma=(1, 0), candidates=[[0.03], [0.27]]
    )
    copies = result.n_effective.item() if contrast == "whittle" else 1
    assert_allclose(result.loss, [copies * (fit.fun - lowest) for fit in fits], rtol=1e-3)
    assert_allclose(result.ar, min(fits, key=lambda fit: fit.fun).x, atol=1e-4)


@pytest.mark.parametrize("weights", [None, [0.02, 3, 1, 40]])
def test_the_published_criterion_is_equation_3_16(record, weights):
    result = record.sphere.lrd_spectrum(
        contrast="ibragimov",
        ar=0.5,
        candidates=CANDIDATES,
        criterion="published",
        degree_weights=weights,
    )

    def contrast(n, alpha):
        omega, power = literal.periodogram(record, n)
        f = 7 * literal.shape(omega, alpha, [0.5])
        return literal.published_contrast(omega, power, f, weights[n] if weights else 1)

    norms = [max(abs(contrast(n, alpha[n])) for n in DEGREES) for alpha in CANDIDATES]
    assert_allclose(result.loss, norms, rtol=1e-7)
    assert result.best_candidate == np.argmin(norms)


def test_the_published_criterion_is_a_norm_where_the_contrast_is_negative(record):
    options = {"contrast": "ibragimov", "criterion": "published", "degree_weights": 1e-3}
    result = record.sphere.lrd_spectrum(3, arma=(0, 0), candidates=[[0.25]], **options)
    omega, power = literal.periodogram(record, 3)
    contrast = literal.published_contrast(omega, power, literal.shape(omega, 0.25), 1e-3)
    assert contrast < 0
    assert_allclose(result.loss, -contrast)


@both_contrasts
def test_weights_multiply_each_degrees_loss(record, contrast):
    result = record.sphere.lrd_spectrum(
        contrast=contrast, ar=0.5, candidates=CANDIDATES, degree_weights=lambda n: 4.0**-n
    )
    alone = [joint_loss(record, contrast, result.n_effective, [n]) for n in DEGREES]
    each = np.array([[4.0**-n * alone[n](alpha) for n in DEGREES] for alpha in CANDIDATES])
    expected = each.sum(axis=1) if contrast == "whittle" else each.max(axis=1)
    assert_allclose(result.loss, expected, rtol=1e-3)


@pytest.mark.parametrize("window", ["uniform", "triangular", "epanechnikov"])
def test_windows_of_bounded_support(record, window):
    result = record.sphere.lrd_spectrum(2, 2, ar=0.5, srd_degrees=[2], window=window, bandwidth=0.3)
    expected = literal.smoothed(*literal.periodogram(record, 2), 0.3, window)
    assert_allclose(result.spectral_density[0], expected, rtol=1e-9)


def test_theta_on_a_bound_is_flagged(record):
    result = record.sphere.lrd_spectrum(ar=0.5, family=falling, theta_bounds=(0, 0.1))
    assert_allclose(result.theta, 0.1, atol=1e-6)
    assert_array_equal(result.status, Status.ON_BOUND)


@pytest.mark.parametrize(("n_steps", "bandwidth"), [(300, 0.2), (299, 0.2), (300, 2.5)])
def test_mixed_estimate(record, n_steps, bandwidth):
    record = record[:n_steps]
    result = record.sphere.lrd_spectrum(
        contrast="ibragimov", ar=0.5, candidates=CANDIDATES, srd_degrees=[0, 2], bandwidth=bandwidth
    )
    for n in (0, 2):
        expected = literal.smoothed(*literal.periodogram(record, n), bandwidth)
        assert_allclose(result.spectral_density[n], expected, rtol=1e-9)
    losses = list(map(joint_loss(record, "ibragimov", None, [1, 3]), CANDIDATES))
    assert_allclose(result.loss, losses, rtol=1e-3)
    assert_array_equal(result.smoothed, [1, 0, 1, 0])
    assert_array_equal(result.alpha, CANDIDATES[np.argmin(losses)] * [0, 1, 0, 1])


def test_the_test_can_name_the_short_memory_degrees():
    record = xst.simulate.spharma(500, 6, lmin=3, alpha=[0.4, 0, 0.4, 0], coefficients=True)
    result = record.sphere.lrd_spectrum(arma=(0, 0), srd_degrees="test", level=0.001)
    assert_array_equal(result.smoothed, [0, 1, 0, 1])
    assert_array_equal(result.alpha[1::2], 0)


def test_kernel_is_the_sum_over_the_harmonics_at_two_points(record):
    result = record.sphere.lrd_spectrum(ar=0.5, srd_degrees=[2])
    lat, lon = np.array([50.0, -10.0]), np.array([20.0, 95.0])
    a, b = np.radians(lat)
    cosine = np.sin(a) * np.sin(b) + np.cos(a) * np.cos(b) * np.cos(np.radians(75))
    expected = sum(
        result.spectral_density.values[n] * np.prod(real_harmonic(n, m, lat, lon))
        for n in DEGREES
        for m in range(-n, n + 1)
    )
    kernel = result.sphere.spectral_kernel(np.degrees(np.arccos(cosine)))
    assert_allclose(kernel[0], expected, rtol=1e-9)


def test_kernel_at_no_distance_integrates_to_the_variance_of_the_field():
    field = xst.simulate.spharma(400, 3, ar=0.5, grid=xst.simulate.healpix_grid(8))
    kernel = field.sphere.lrd_spectrum(0, 3, srd_degrees=DEGREES).sphere.spectral_kernel(0)
    assert_allclose(2 * np.pi * kernel.mean(), field.var("time").mean(), rtol=0.03)


def test_kernel_passes_over_empty_degrees():
    field = xst.simulate.spharma(64, 1)
    wide, exact = (field.sphere.lrd_spectrum(0, lmax, arma=(0, 0)) for lmax in (3, 1))
    assert_array_equal(wide.status[2:], Status.CONSTANT)
    assert_allclose(wide.sphere.spectral_kernel([0, 40]), exact.sphere.spectral_kernel([0, 40]))
