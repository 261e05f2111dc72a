"""Turn chunks of a few steps into whole series by way of temporary files.

Every series needs a piece of every chunk, so the data must wait somewhere between being read and
being used. A cluster's rechunk keeps it on the workers' disks. dask's local schedulers have no such
thing for arrays, and would hold it all in memory.
"""

import os
import tempfile
import weakref
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from itertools import product
from math import prod
from typing import Any

import dask
import dask.array
import numpy as np
from dask.base import tokenize
from dask.highlevelgraph import HighLevelGraph

from xr_spatialtests._execution.chunks import Chunks, boxes

_REMEDY = (
    "A large field that is chunked along time passes through temporary files. Name a folder with "
    "room for it in dask's setting 'temporary-directory'. On a cluster of several machines, start "
    "the Client before calling the test."
)
# A copy in another process may outlive the original, so such files stay until this process ends.
_copied: set["_File"] = set()


class _File:
    """One chunk on disk, tile after tile, for as long as this object lives."""

    def __init__(self, tiles: Chunks, dtype: np.dtype, chunk: np.ndarray) -> None:
        self.n_steps = chunk.shape[-1]
        try:
            folder = dask.config.get("temporary-directory", None)
            handle, self.path = tempfile.mkstemp(prefix="xr_spatialtests-", dir=folder)
            weakref.finalize(self, os.remove, self.path)
            with open(handle, "wb") as file:
                for box in boxes(tiles):
                    file.write(np.ascontiguousarray(np.moveaxis(chunk[box], -1, 0), dtype).data)
        except OSError as error:
            raise OSError(f"{error}. {_REMEDY}") from error

    def __getstate__(self) -> dict[str, Any]:
        _copied.add(self)
        return self.__dict__

    def read(self, cells_before: int, out: np.ndarray) -> None:
        """Fill ``out``, by (step, cells...), with the tile that follows so many cells."""
        try:
            with open(self.path, "rb") as file:
                file.seek(cells_before * self.n_steps * out.itemsize)
                if file.readinto(out.data) != out.nbytes:
                    raise OSError(f"{self.path} was cut short")
        except OSError as error:
            raise OSError(f"{error}. {_REMEDY}") from error


@dataclass(frozen=True, eq=False)
class _Tile:
    """Whole series that are read only when used, so that waiting tiles take no memory."""

    cells_before: int
    cells: tuple[int, ...]
    dtype: np.dtype
    files: Sequence[_File]

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> np.ndarray:
        ends = np.cumsum([file.n_steps for file in self.files])
        values = np.empty((ends[-1], *self.cells), self.dtype)
        for file, steps in zip(self.files, np.split(values, ends[:-1]), strict=True):
            file.read(self.cells_before, steps)
        return np.moveaxis(values, 0, -1)


def _numbers_by_chunk(chunks: Sequence[int], tiles: Sequence[int]) -> list[list[int]]:
    """Return the numbers of the tiles that make up each chunk of one axis."""
    ends = np.searchsorted(np.cumsum(tiles), np.cumsum(chunks)[:-1]) + 1
    return [numbers.tolist() for numbers in np.split(np.arange(len(tiles)), ends)]


def spilled(array: dask.array.Array, tiles: Chunks) -> dask.array.Array:
    """Rechunk to ``tiles`` of whole series. Each block must be opened by ``np.asarray``.

    No tile may span two chunks of the cells, and no chunk may be empty.
    """
    token = tokenize(array, tiles)
    write, gather, name = (f"{stage}-{token}" for stage in ("spill", "spilled", "whole-series"))
    numbers = list(map(_numbers_by_chunk, array.chunks, tiles))
    layer: dict[Any, Any] = {}
    for column in np.ndindex(array.numblocks[:-1]):
        own = [axis[i] for axis, i in zip(numbers, column, strict=True)]
        sizes = tuple(tuple(axis[i] for i in each) for axis, each in zip(tiles, own, strict=True))
        files = [(write, *column, i) for i in range(array.numblocks[-1])]
        for key in files:
            layer[key] = (partial(_File, sizes, array.dtype), (array.name, *key[1:]))
        layer[(gather, *column)] = (list, files)
        before = 0
        for place, cells in zip(product(*own), product(*sizes), strict=True):
            tile = partial(_Tile, before, cells, array.dtype)
            layer[(name, *place, 0)] = (tile, (gather, *column))
            before += prod(cells)
    graph = HighLevelGraph.from_collections(name, layer, [array])  # type: ignore[list-item]
    return dask.array.Array(graph, name, (*tiles, array.shape[-1:]), meta=array)
