"""The reader that turns any chunks into whole series."""

import dask
import dask.array
import numpy as np
import pytest
from numpy.testing import assert_allclose

from tests.laziness import forbid_compute
from xr_spatialtests._execution.whole_series import map_series

RNG = np.random.default_rng(0)
FIELD, CONTROL, INDEX = RNG.random((6, 5, 12)), RNG.random((6, 5, 30)), RNG.random((1, 5, 7))
RAMP = np.arange(12.0)


def weighted_sums(block, ramp, *beside):
    return np.stack([block @ ramp, *(each @ np.arange(each.shape[1]) for each in beside)], axis=1)


def chunked(values, chunks):
    return values if chunks is None else dask.array.from_array(values, chunks)


@pytest.mark.parametrize("chunk_size", ["128MiB", 400])
@pytest.mark.parametrize("others", [None, (1, 2, -1), (-1, -1, 4)])
@pytest.mark.parametrize("own", [None, (4, 3, -1), (-1, -1, 1), ((2, 0, 4), (5, 0), (5, 0, 7))])
def test_each_cell_meets_its_own_series_of_the_other_arrays(own, others, chunk_size):
    beside = [CONTROL, INDEX, np.broadcast_to(INDEX, (6, 5, 7))]
    with dask.config.set({"array.chunk-size": chunk_size}), forbid_compute():
        beside = [chunked(each, others) for each in beside]
        found = map_series(weighted_sums, chunked(FIELD, own), [RAMP], 4, beside=beside)
    assert dask.is_dask_collection(found) == (own is not None or others is not None)
    sums = [FIELD @ RAMP, CONTROL @ np.arange(30), *[INDEX @ np.arange(7)] * 2]
    assert_allclose(found, np.stack(np.broadcast_arrays(*sums), axis=-1))


@pytest.mark.parametrize("chunks", [None, 5])
def test_a_lone_series(chunks):
    series, control = chunked(FIELD[0, 0], chunks), chunked(CONTROL[0, 0], chunks)
    found = map_series(weighted_sums, series, [RAMP], 2, beside=[control])
    assert_allclose(found, [FIELD[0, 0] @ RAMP, CONTROL[0, 0] @ np.arange(30)])
