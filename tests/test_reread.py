"""A lazy array read a second time: the same values, no shared chunk, and only when it is due."""

import dask
import dask.array as dsa
import numpy as np
import pytest

from xr_spatialtests._execution.reread import reread

VALUES = np.arange(12.0 * 8).reshape(12, 8)
STEPS = {
    "none": lambda x: x,
    "slice": lambda x: x[5:],
    "reversed": lambda x: x[::-1, ::-2],
    "roll": lambda x: np.roll(x, 3, axis=1),
    "take": lambda x: x[[7, 0, 3, 11, 4]],
    "reshape": lambda x: x.T.reshape(4, 2, 12),
    "anomaly": lambda x: x - x.min(axis=0),
    "joined": lambda x: np.concatenate([x[2:], np.ones((3, 8))]),
}


def logged_source(log):
    def read(block_info=None):
        log.append("read")
        return VALUES[tuple(slice(*ends) for ends in block_info[None]["array-location"])]

    return dsa.map_blocks(read, chunks=((4, 4, 4), (4, 4)), meta=np.empty((0, 0)))


@pytest.mark.parametrize("rechunked", [False, True])
@pytest.mark.parametrize("step", STEPS.values(), ids=STEPS)
def test_every_chunk_is_read_again_and_only_after_the_first_pass(step, rechunked):
    log = []
    lazy = step(logged_source(log))
    lazy = lazy.rechunk(5) if rechunked else lazy
    total = lazy.sum().map_blocks(lambda x: log.append("summed") or x, meta=np.empty(()))
    second = (reread(lazy, after=total) / total).compute(scheduler="synchronous")
    np.testing.assert_array_equal(second, step(VALUES) / step(VALUES).sum())
    reads = log.index("summed")
    assert reads > 0
    assert log == ["read"] * reads + ["summed"] + ["read"] * reads


def test_a_copy_shares_no_read_and_has_the_same_keys_each_time():
    log = []
    lazy = logged_source(log)[::-1]
    assert reread(lazy).name == reread(lazy).name
    assert not (reread(lazy) - lazy).compute(scheduler="synchronous").any()
    assert len(log) == 2 * lazy.npartitions


def test_chunks_in_memory_are_not_copied():
    held = dsa.from_array(VALUES, chunks=4).persist()
    assert reread(held, after=held.sum()) is held
    np.testing.assert_array_equal(reread(held[::-1], after=held.sum()), VALUES[::-1])


def test_futures_and_peer_to_peer_rechunks_on_a_cluster():
    distributed = pytest.importorskip("distributed")
    with distributed.Client(
        processes=False,
        n_workers=1,
        protocol="tcp",
        host="127.0.0.1",
        dashboard_address="127.0.0.1:0",
    ) as client:
        source = dsa.from_array(VALUES, chunks=4) + 0
        zero = dsa.from_delayed(dask.delayed(client.scatter(np.zeros(8))), (8,), float)
        for lazy in (
            source.persist(),
            source.persist()[::-1][::-1],
            source + zero,
            source.map_blocks(np.add, client.scatter(0.0), meta=source),
            source.rechunk((12, 1), method="p2p") * 1,
        ):
            total = lazy.sum()
            again = reread(lazy, after=total)
            np.testing.assert_array_equal((again / total).compute(), VALUES / VALUES.sum())
