"""Arithmetic on the sizes of chunks."""

from collections.abc import Iterator, Sequence
from itertools import accumulate, pairwise, product
from math import prod

import numpy as np

Chunks = tuple[tuple[int, ...], ...]


def split_chunks(chunks: Chunks, most: int) -> Chunks:
    """Cut chunks evenly, leading axes first, until no block has more than ``most`` cells."""
    parts = []
    for axis, sizes in enumerate(chunks):
        longest = max(1, most // max(1, prod(max(later) for later in chunks[axis + 1 :])))
        edges = (np.linspace(0, size, max(1, -(-size // longest)) + 1) for size in sizes)
        parts.append(tuple(int(n) for each in edges for n in np.diff(np.rint(each))))
    return tuple(parts)


def boxes(chunks: Chunks) -> Iterator[tuple[slice, ...]]:
    """Yield the index of each block, the last axis varying fastest."""
    edges = (pairwise(np.cumsum((0, *sizes)).tolist()) for sizes in chunks)
    return product(*([slice(*ends) for ends in axis] for axis in edges))


def common_chunks(*chunkings: Sequence[int]) -> tuple[int, ...]:
    """Cut one axis wherever any of the chunkings does, and leave out empty chunks."""
    edges = sorted({0}.union(*map(accumulate, chunkings)))
    return tuple(stop - start for start, stop in pairwise(edges)) or (0,)


def merge_chunks(sizes: Sequence[int], most: int) -> tuple[int, ...]:
    """Join neighbouring chunks of one axis as long as they have at most ``most`` elements."""
    merged: list[int] = []
    for size in sizes:
        if merged and merged[-1] + size <= most:
            merged[-1] += size
        else:
            merged.append(size)
    return tuple(merged)
