"""Chunks are regrouped through a file, of which nothing is left behind."""

import errno
import gc
import multiprocessing
import os
import pickle
import signal
import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace

import dask
import dask.array
import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

from xr_spatialtests._execution import exchange as module
from xr_spatialtests._execution.chunks import common_chunks
from xr_spatialtests._execution.exchange import exchange
from xr_spatialtests._execution.spill import Spill

VALUES = np.arange(12.0 * 6 * 5).reshape(12, 6, 5)
posix = pytest.mark.skipif(sys.platform == "win32", reason="needs fork and signals")
forks = pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.setattr(module, "_JOINED_VALUES", 10)
    with dask.config.set({"temporary-directory": str(tmp_path)}):
        yield tmp_path


def to_series(maps=None):
    maps = dask.array.from_array(VALUES, (3, -1, -1)) if maps is None else maps
    return exchange(maps, ((12,), (2, 2, 2), (5,)), [0]).map_blocks(np.asarray, meta=VALUES)


def files_in(folder):
    """Return the files that take up room there, with a name or without."""
    gc.collect()
    held = []
    if sys.platform == "linux":
        links = (os.path.realpath(link) for link in Path("/proc/self/fd").iterdir())
        held = [link for link in links if link.startswith(str(folder))]
    return [*folder.iterdir(), *held]


def cuts(length):
    edges = st.sets(st.integers(1, length - 1), max_size=3)
    return edges.map(lambda inner: tuple(np.diff([0, *sorted(inner), length]).tolist()))


CHUNKS = st.tuples(*map(cuts, VALUES.shape))


@given(CHUNKS, CHUNKS, st.sampled_from([[0], [2], [1, 2], [0, 1, 2]]))
@settings(max_examples=40, deadline=None, suppress_health_check=list(HealthCheck))
def test_any_chunks_become_any_others(old, new, axes):
    new = tuple(new[i] if i in axes else common_chunks(old[i], new[i]) for i in range(3))
    lazy = exchange(dask.array.from_array(VALUES, old), new, axes)
    assert lazy.chunks == new
    assert_array_equal(lazy.map_blocks(np.asarray, meta=VALUES), VALUES)


def test_it_works_without_distributed(monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed.shuffle", None)
    lazy = to_series()
    assert any("exchange-barrier" in str(key) for key in lazy.dask)
    assert_array_equal(lazy, VALUES)


@pytest.mark.parametrize("scheduler", ["threads", "synchronous"])
def test_the_room_is_given_back_afterwards(folder, scheduler):
    lazy = to_series()
    assert_array_equal(lazy.compute(scheduler=scheduler), VALUES)
    assert not files_in(folder)


@pytest.mark.skipif(sys.platform != "linux", reason="looks for open files in /proc")
def test_the_room_is_given_back_after_an_error(folder):
    def fail(block):
        assert files_in(folder)
        raise ZeroDivisionError

    with pytest.raises(ZeroDivisionError):
        to_series().map_blocks(fail, meta=VALUES).compute(scheduler="synchronous")
    assert not files_in(folder)


@posix
@forks
def test_forked_processes_share_one_file_and_remove_it(folder):
    def look(block):
        assert len(list(folder.iterdir())) == 1
        return block

    lazy = to_series().map_blocks(look, meta=VALUES)
    with dask.config.set({"multiprocessing.context": "fork"}):
        assert_array_equal(lazy.compute(scheduler="processes", num_workers=2), VALUES)
    assert not files_in(folder)


def shared_spill():
    spill = pickle.loads(pickle.dumps(Spill.create(VALUES.nbytes, 1)))
    spill.write(0, 0, [VALUES], VALUES.dtype)
    return spill


@posix
@forks
def test_neither_a_forked_child_nor_a_sweep_removes_a_file_in_use(folder):
    spills = [shared_spill()]
    child = multiprocessing.get_context("fork").Process(target=spills.clear)
    child.start()
    child.join()
    assert_array_equal(to_series(), VALUES)
    (path,) = folder.iterdir()
    assert path.read_bytes() == b"\1" + VALUES.tobytes()
    spills.clear()
    assert not files_in(folder)


@posix
def test_what_a_terminated_process_held_is_gone_at_once_or_at_the_next_start(folder):
    code = """
import os, pickle, signal, numpy as np
from xr_spatialtests._execution.spill import Spill
spills = [Spill.create(80, 1), pickle.loads(pickle.dumps(Spill.create(80, 1)))]
for spill in spills:
    spill.write(0, 0, [np.ones(10)], np.dtype(float))
os.kill(os.getpid(), signal.SIGTERM)
"""
    environment = os.environ | {"DASK_TEMPORARY_DIRECTORY": str(folder)}
    ended = subprocess.run([sys.executable, "-c", code], env=environment, check=False)
    assert ended.returncode == -signal.SIGTERM
    assert len(files_in(folder)) == 1  # Only a file that processes share has a name.
    (other := folder / "xr_spatialtests-notes.txt").touch()
    assert_array_equal(to_series(), VALUES)
    assert files_in(folder) == [other]


def test_a_chunk_that_went_to_another_file_is_not_read_as_zeros():
    spill = Spill.create(16, 2)
    spill.write(1, 8, [np.ones(1)], np.dtype(float))
    with pytest.raises(OSError, match="never reached"):
        spill.check_complete()


@pytest.mark.parametrize("checks_passed", [0, 2], ids=["from the start", "midway"])
def test_a_disk_that_would_fill_is_refused(folder, monkeypatch, checks_passed):
    free = iter([2**40] * checks_passed + [2**28 + 100] * 9)
    monkeypatch.setattr("shutil.disk_usage", lambda path: SimpleNamespace(free=next(free)))
    needed = "720 B" if checks_passed else "2.81 kiB"
    with pytest.raises(OSError, match=f"too little to hold {needed}.*temporary-directory") as error:
        to_series().compute(scheduler="synchronous")
    assert error.value.errno == errno.ENOSPC
    assert str(folder) in str(error.value)


def test_a_folder_that_cannot_be_used_is_explained(folder):
    absent = {"temporary-directory": str(folder / "absent")}
    with dask.config.set(absent), pytest.raises(OSError, match=r"absent.*temporary-directory"):
        to_series().compute()
