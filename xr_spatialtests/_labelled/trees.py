"""Apply a method to every node of a DataTree."""

from collections.abc import Callable
from posixpath import join

import xarray as xr

from xr_spatialtests._labelled.selection import NoFieldError, left_out_attrs


def _dataset_of(node: xr.DataTree) -> xr.Dataset:
    """Return a node's variables with its ancestors' coordinates, of which it inherits only indexes.

    A curvilinear latitude or a grid mapping is often stored once, in the root.
    """
    ds = node.to_dataset()
    for parent in node.parents:
        shared = parent.to_dataset(inherit=False).coords
        ds = ds.assign_coords(
            {
                name: coord.variable
                for name, coord in shared.items()
                if name not in ds.variables and set(coord.dims) <= set(ds.dims)
            }
        )
    return ds


def _set_apart(results: dict[str, xr.Dataset]) -> dict[str, xr.Dataset]:
    """Move a result into a child of its own if those below it cannot share its coordinates.

    xarray demands that they do, but a parent and a child seldom hold the same variables.
    """
    placed = {}
    for path, result in results.items():
        below = [ds for other, ds in results.items() if other.startswith(join(path, ""))]
        try:
            for ds in below:
                xr.align(result, ds, join="exact", copy=False)
        except ValueError:
            path = join(path, "own_fields")
            while path in results:
                path += "_"
        placed[path] = result
    return placed


def map_nodes(
    tree: xr.DataTree, apply: Callable[[xr.Dataset], xr.Dataset | xr.DataArray]
) -> xr.DataTree:
    """Return the tree of each node's result. A node with nothing to test lists what it holds."""
    results, errors = {}, []
    for node in tree.subtree:
        path = "/" if node is tree else f"/{node.relative_to(tree)}"
        try:
            result = apply(_dataset_of(node)) if node.data_vars else xr.Dataset()
        except NoFieldError as error:
            errors.append(error)
            result = xr.Dataset(attrs=left_out_attrs(error.left_out))
        except (ValueError, TypeError) as error:
            error.add_note(f"Raised for the node {node.path!r}.")
            raise
        if isinstance(result, xr.DataArray):
            result = result.to_dataset(name="values" if result.name is None else result.name)
        results[path] = result
    if not any(ds.data_vars for ds in results.values()):
        raise errors[0] if errors else ValueError("The DataTree holds no variable to test.")
    return xr.DataTree.from_dict(_set_apart(results), name=tree.name)
