"""Changes to a record that must leave the analysis as it is."""

import numpy as np
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.stats import ortho_group

from benchmarks.evidence.long_memory_records import isotropic

records = st.builds(
    isotropic,
    n_steps=st.integers(40, 120),
    degree=st.just(2),
    members=st.just(1),
    seed=st.integers(0, 1000),
    alpha=st.floats(-0.5, 0.9),
    ar=st.floats(-0.8, 0.8),
)
calls = st.fixed_dictionaries(
    {
        "contrast": st.sampled_from(["whittle", "ibragimov"]),
        "arma": st.sampled_from(["auto", (0, 0), (1, 0)]),
        "detrend": st.booleans(),
    }
)
few = settings(max_examples=2)


def assert_same(found, expected):
    for name in (
        "alpha",
        "alpha_se",
        "pvalue",
        "alpha_smooth",
        "pvalue_overall",
        "pvalue_spurious",
        "pvalue_beyond_change",
    ):
        assert_allclose(found[name], expected[name], rtol=1e-5, atol=1e-6, equal_nan=False)


@few
@given(records, calls, st.integers(-30, 30), st.floats(-1e3, 1e3))
def test_scale_and_offset(record, call, exponent, offset):
    expected = record.sphere.lrd_spectrum(**call)
    found = ((record + offset) * -(10.0**exponent)).sphere.lrd_spectrum(**call)
    assert_same(found, expected)
    assert_allclose(found.spectral_density, expected.spectral_density * 100.0**exponent, rtol=1e-5)


@few
@given(records, calls, st.integers(0, 1000))
def test_rotation_of_the_sphere(record, call, seed):
    # A rotation acts on the coefficients of a degree as an orthogonal matrix.
    rotated = record.copy(data=record.values @ ortho_group.rvs(5, random_state=seed))
    assert_same(rotated.sphere.lrd_spectrum(**call), record.sphere.lrd_spectrum(**call))


@few
@given(records, calls)
def test_reversal_of_time(record, call):
    backward = record.copy(data=record.values[:, ::-1])
    assert_same(backward.sphere.lrd_spectrum(**call), record.sphere.lrd_spectrum(**call))


@few
@given(records, calls)
def test_company_in_the_batch(record, call):
    other = record.copy(data=1e6 * np.cumsum(record.values, axis=1))
    found = xr.concat([other, record], "member").sphere.lrd_spectrum(**call)
    assert_same(found.isel(member=[1]), record.sphere.lrd_spectrum(**call))
