"""Regroup the chunks of an array in bounded memory, on whichever scheduler computes it.

To turn maps into whole series, or series into maps, every new chunk needs a piece of every old
one. The data must therefore wait on disk between being read and being used. On a cluster, dask's
peer-to-peer (P2P) rechunk does that. Its tasks fail on the local schedulers, where dask would hold
the whole array in memory instead, and dask chooses between the two when it builds a graph.

The graph here has the shape of P2P's, but makes that choice when it runs:

    open ──► put (each old chunk) ──► barrier ──► take (each new chunk)

On a cluster each task calls its P2P counterpart. Elsewhere the pieces go through a
:class:`~xr_spatialtests._execution.spill.Spill`.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import accumulate, product
from math import prod
from pathlib import Path
from typing import Any

import dask.array
import numpy as np
from dask.base import tokenize
from dask.highlevelgraph import HighLevelGraph
from dask.task_spec import DataNode, Task, TaskRef

from xr_spatialtests._execution.chunks import Chunks, merge_chunks
from xr_spatialtests._execution.spill import Spill, check_room
from xr_spatialtests._numerics.missing import as_native_float

Index = tuple[int, ...]

# Old chunks are first joined to about this size. Smaller ones would be cut into pieces that are
# not worth a read or a message.
_JOINED_VALUES = 2**22
_P2P_NAMES = (
    *("rechunk_transfer", "p2p_barrier", "rechunk_unpack"),
    *("ArrayRechunkSpec", "P2PBarrierTask", "barrier_key"),
)


def _p2p() -> Any:
    """Return the module of dask's P2P rechunk, or None without it.

    Its parts have no public names. If a release of dask moves them, the file is used.
    """
    try:
        from distributed.shuffle import _rechunk
    except ImportError:
        return None
    return _rechunk if all(hasattr(_rechunk, name) for name in _P2P_NAMES) else None


def _overlaps(sizes: Sequence[int], others: Sequence[int]) -> list[list[tuple[int, slice, slice]]]:
    """For each chunk of an axis, list the other chunks that overlap it.

    Each entry is the other's number, and the overlap as a slice of this chunk and of the other.
    """
    edges, overlaps, stop = np.cumsum([0, *others]), [], 0
    for size in sizes:
        start, stop = stop, stop + size
        own = []
        for other in range(
            np.searchsorted(edges, start, "right") - 1, np.searchsorted(edges, stop)
        ):
            origin = int(edges[other])
            low, high = max(start, origin), min(stop, origin + others[other])
            own.append(
                (other, slice(low - start, high - start), slice(low - origin, high - origin))
            )
        overlaps.append(own)
    return overlaps


def _values_before(starts: Sequence[int], sizes: Sequence[int], shape: Sequence[int]) -> int:
    """Return where a block begins if the blocks of an array are stored one after another.

    The block has these ``starts`` and ``sizes`` in an array of ``shape``. Blocks are in C order.
    """
    before, earlier_axes = 0, 1
    for start, size, length in zip(starts, sizes, shape, strict=True):
        before = before * length + start * earlier_axes
        earlier_axes *= size
    return before


@dataclass(frozen=True, eq=False)
class _Plan:
    """The ``old`` and ``new`` chunks of a part of the array that is exchanged on its own.

    A piece is what an old chunk and a new one have in common. The file holds the old chunks in
    order, and within each of them its pieces in order.
    """

    name: str
    old: Chunks
    new: Chunks
    dtype: np.dtype

    @cached_property
    def shape(self) -> Index:
        return tuple(map(sum, self.old))

    @cached_property
    def _old_starts(self) -> list[list[int]]:
        return [list(accumulate(sizes, initial=0)) for sizes in self.old]

    def old_chunk(self, index: Index) -> tuple[int, Index]:
        """Return the number of values that the file holds before an old chunk, and its shape."""
        starts = [axis[i] for axis, i in zip(self._old_starts, index, strict=True)]
        sizes = tuple(axis[i] for axis, i in zip(self.old, index, strict=True))
        return _values_before(starts, sizes, self.shape), sizes

    @cached_property
    def cuts(self) -> list[Any]:
        """By axis and old chunk, its overlaps with the new ones."""
        return list(map(_overlaps, self.old, self.new))

    @cached_property
    def sources(self) -> list[Any]:
        """By axis and new chunk, its overlaps with the old ones."""
        return list(map(_overlaps, self.new, self.old))


@dataclass(frozen=True, eq=False)
class _Waiting:
    """A new chunk that is read only when it is used, so that it takes no memory until then."""

    plan: _Plan
    index: Index
    spill: Spill

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> np.ndarray:
        plan = self.plan
        chunk = np.empty([new[i] for new, i in zip(plan.new, self.index, strict=True)], plan.dtype)
        for overlap in product(
            *(axis[i] for axis, i in zip(plan.sources, self.index, strict=True))
        ):
            source, here, there = zip(*overlap, strict=True)
            before, source_shape = plan.old_chunk(source)
            piece = chunk[here]
            before += _values_before([part.start for part in there], piece.shape, source_shape)
            piece[...] = self.spill.read(before * chunk.itemsize, piece.shape, plan.dtype)
        return chunk


def _is_task_of_cluster(key: str) -> bool:
    """Tell whether a cluster's scheduler sent the running task, whose key is ``key``.

    It is not enough to be on a worker, where a task may compute a graph of its own.
    """
    from distributed import get_worker

    try:
        return bool(get_worker().get_current_task() == key)
    except (ValueError, KeyError):
        return False


def _open(plan: _Plan, key: str, has_p2p: bool) -> Spill | None:
    """Return the file that the chunks go through, or None if they go peer to peer."""
    if has_p2p and _is_task_of_cluster(key):
        return None
    return Spill.create(prod(plan.shape) * plan.dtype.itemsize, prod(map(len, plan.old)))


def _put(plan: _Plan, index: Index, spill: Spill | None, chunk: np.ndarray) -> Spill | int:
    if np.ma.isMaskedArray(chunk):
        chunk = np.ma.filled(chunk, np.nan)
    if spill is None:
        from distributed import get_worker

        # Every worker both sends and receives, so each one's disk is checked as it fills.
        check_room(Path(get_worker().local_directory), chunk.nbytes)
        return _p2p().rechunk_transfer(chunk, plan.name, index)
    overlaps = product(*(axis[i] for axis, i in zip(plan.cuts, index, strict=True)))
    pieces = [chunk[tuple(here for _, here, _ in overlap)] for overlap in overlaps]
    part = int(np.ravel_multi_index(index, tuple(map(len, plan.old))))
    spill.write(part, plan.old_chunk(index)[0] * plan.dtype.itemsize, pieces, plan.dtype)
    return spill


def _barrier(name: str, *receipts: Any) -> Spill | int:
    if not isinstance(spill := receipts[0], Spill):
        return _p2p().p2p_barrier(name, *receipts)
    spill.check_complete()
    return spill


def _take(plan: _Plan, index: Index, receipt: Spill | int) -> Any:
    if isinstance(receipt, Spill):
        return _Waiting(plan, index, receipt)
    return _p2p().rechunk_unpack(plan.name, index, receipt)


def _tasks(plan: _Plan, token: str, old_keys: list[Any], new_keys: list[Any]) -> list[Any]:
    """Return the tasks that exchange one part, given the keys of its chunks in C order."""
    p2p, opened = _p2p(), f"exchange-open-{plan.name}"
    # One node holds the plan for all the tasks, or each would carry its own copy to a cluster.
    shared = DataNode(f"exchange-plan-{plan.name}", plan)
    start = Task(opened, _open, plan, opened, p2p is not None)
    puts = [
        Task(
            (f"exchange-put-{token}", *key[1:]),
            _put,
            shared.ref(),
            index,
            start.ref(),
            TaskRef(key),
        )
        for index, key in zip(np.ndindex(*map(len, plan.old)), old_keys, strict=True)
    ]
    arguments = (plan.name, *(put.ref() for put in puts))
    if p2p is None:
        barrier = Task(f"exchange-barrier-{plan.name}", _barrier, *arguments)
    else:
        disk = dask.config.get("distributed.p2p.storage.disk")
        spec = p2p.ArrayRechunkSpec(id=plan.name, new=plan.new, old=plan.old, disk=disk)
        barrier = p2p.P2PBarrierTask(p2p.barrier_key(plan.name), _barrier, *arguments, spec=spec)
    takes = [
        Task(key, _take, shared.ref(), index, barrier.ref())
        for index, key in zip(np.ndindex(*map(len, plan.new)), new_keys, strict=True)
    ]
    return [shared, start, *puts, barrier, *takes]


def _joined(array: dask.array.Array, axes: Sequence[int]) -> dask.array.Array:
    """Join small chunks along ``axes``, the last first."""
    chunks = list(array.chunks)
    for axis in reversed(axes):
        others = prod(max(sizes) for other, sizes in enumerate(chunks) if other != axis)
        chunks[axis] = merge_chunks(chunks[axis], _JOINED_VALUES // others)
    return array.rechunk(tuple(chunks), method="tasks")


def exchange(array: dask.array.Array, chunks: Chunks, axes: Sequence[int]) -> dask.array.Array:
    """Rechunk to ``chunks`` by way of the disk. Each block must be opened by ``np.asarray``.

    Chunks are joined along ``axes``. Along the other axes they may only be split, and each of the
    old chunks there is exchanged on its own. No chunk may be empty.
    """
    if np.ma.isMaskedArray(array._meta):
        # Only the values go to disk, so masked ones must become NaN, which needs floats.
        array = array.map_blocks(as_native_float, meta=as_native_float(array._meta))
    array = _joined(array, axes)
    token = tokenize(array, chunks, axes)
    name = f"exchange-{token}"
    # By axis, the numbers of the old and of the new chunks that each part has.
    parts = [
        [(range(len(old)), range(len(new)))]
        if axis in axes
        else [([i], [j for j, _, _ in own]) for i, own in enumerate(_overlaps(old, new))]
        for axis, (old, new) in enumerate(zip(array.chunks, chunks, strict=True))
    ]
    layer: dict[Any, Any] = {}
    for number, part in enumerate(product(*parts)):
        old, new = zip(*part, strict=True)
        plan = _Plan(tokenize(token, number), _of(array.chunks, old), _of(chunks, new), array.dtype)
        keys = list(product([array.name], *old)), list(product([name], *new))
        layer |= {task.key: task for task in _tasks(plan, token, *keys)}
    graph = HighLevelGraph.from_collections(name, layer, [array])  # type: ignore[list-item]
    return dask.array.Array(graph, name, chunks, meta=array)


def _of(chunks: Chunks, numbers: Sequence[Sequence[int]]) -> Chunks:
    return tuple(tuple(sizes[i] for i in own) for sizes, own in zip(chunks, numbers, strict=True))
