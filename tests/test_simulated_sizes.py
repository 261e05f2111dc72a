"""A simulation takes little more memory than its result, and none before it is refused."""

import tracemalloc

import pytest

import xr_spatialtests as xst


@pytest.fixture
def peak():
    tracemalloc.start()
    yield lambda: tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()


def test_a_field_past_the_limit_is_refused_before_it_is_drawn(peak):
    with pytest.raises(ValueError, match="coefficients=True"):
        xst.simulate.spharma(73, 1800)
    assert peak() < 2**20


def test_coefficients_are_not_copied(peak):
    coefficients = xst.simulate.spharma(73, 100, coefficients=True)
    assert peak() < 1.5 * coefficients.nbytes
