"""Read a lazy array a second time, instead of holding its chunks between two passes.

dask's ``clone`` and ``bind`` are meant for this, but they do not rename the keys inside ``Task``
objects, which slicing and rechunking make. Here no task is rewritten: each runs unchanged inside
a new one, which hands it the new inputs under their old keys.
"""

from dataclasses import dataclass
from typing import Any

import dask.array
from dask._task_spec import convert_legacy_graph  # dask has no public name for this.
from dask.base import tokenize
from dask.core import flatten
from dask.graph_manipulation import checkpoint
from dask.highlevelgraph import HighLevelGraph
from dask.task_spec import DataNode, Task, TaskRef


@dataclass(frozen=True, eq=False)
class _Rerun:
    """A task and the old keys of its inputs. An input past these is only waited for."""

    task: Any
    inputs: tuple[Any, ...]

    def __call__(self, *values: Any) -> Any:
        return self.task(dict(zip(self.inputs, values, strict=False)))


def _renamed(key: Any, token: str) -> Any:
    return (f"{key[0]}-{token}", *key[1:]) if isinstance(key, tuple) else f"{key}-{token}"


def _repeatable(tasks: dict[Any, Any], outputs: list[Any]) -> set[Any]:
    """Return the keys that lead to ``outputs`` and can be computed again.

    Stored values and futures cannot. Nor can what comes out of a cluster's peer-to-peer rechunk,
    whose barrier (the task that blocks fusion) releases each chunk once.
    """
    barriers = {key for key, task in tasks.items() if getattr(task, "block_fusion", False)}
    found, pending = set(), list(outputs)
    while pending:
        key = pending.pop()
        task = tasks.get(key)
        if key in found or task is None or isinstance(task, DataNode):
            continue
        if barriers.isdisjoint(task.dependencies):
            found.add(key)
            pending.extend(task.dependencies)
    return found


def _sole_owners(
    tasks: dict[Any, Any], repeated: set[Any], owners: dict[Any, Any]
) -> dict[Any, Any]:
    """Extend the ``owners`` of the outputs to each key that leads to one output alone."""
    found: dict[Any, Any] = {}
    pending = list(owners.items())
    while pending:
        key, owner = pending.pop()
        if key not in repeated or (key in found and found[key] in (owner, None)):
            continue
        found[key] = None if key in found else owner
        pending.extend((needed, found[key]) for needed in tasks[key].dependencies)
    return {key: owner for key, owner in found.items() if owner is not None}


def reread(
    array: dask.array.Array, after: Any = None, beside: dask.array.Array | None = None
) -> dask.array.Array:
    """Return the same values under keys of their own, so that no chunk is shared with ``array``.

    With ``after``, a dask collection, nothing is read until all of it has been computed. Chunks
    that are already in memory, here or on a cluster, are shared and not copied.

    If ``beside`` has as many chunks, each chunk waits for its counterpart there. Otherwise dask may
    read all of one array before any of the other, though its tasks need them in pairs.
    """
    outputs = list(flatten(array.__dask_keys__()))
    tasks = convert_legacy_graph(dict(array.dask.cull(set(outputs))))
    repeated = _repeatable(tasks, outputs)
    if not repeated:
        return array
    gates: list[Any] = [] if after is None else [checkpoint(after)]
    sources, turns = [array, *gates], {}
    if beside is not None and beside.npartitions == len(outputs):
        pairs = zip(outputs, flatten(beside.__dask_keys__()), strict=True)
        turns = _sole_owners(tasks, repeated, dict(pairs))
        sources.append(beside)
    token = tokenize("reread", sources)
    layer = {_renamed(key, token): key for key in set(outputs) - repeated}
    for key in repeated:
        task, fresh = tasks[key], _renamed(key, token)
        inputs = tuple(sorted(task.dependencies, key=str))
        needs = [_renamed(old, token) if old in repeated else old for old in inputs]
        if key in turns:
            needs.append(turns[key])
        if repeated.isdisjoint(inputs):
            needs += [gate.key for gate in gates]
        layer[fresh] = Task(fresh, _Rerun(task, inputs), *map(TaskRef, needs))
    name = _renamed(array.name, token)
    copied = HighLevelGraph.from_collections(name, layer, sources)  # type: ignore[arg-type]
    return dask.array.Array(copied, name, array.chunks, meta=array)
