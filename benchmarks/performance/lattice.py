"""The lattice tests beside the nearest calls of scipy and numpy, which ignore dependence."""

import numpy as np
import scipy.stats

import xr_spatialtests as xst
from benchmarks.performance.timing import PEERS, compare
from benchmarks.tables import Table


def _normality(work, field, repeats):
    maps = field.values.reshape(-1, field.sizes["y"] * field.sizes["x"])
    return compare(
        f"default `normality`, {work}",
        field.lattice.normality,
        "`scipy.stats.jarque_bera`",
        lambda: scipy.stats.jarque_bera(maps, axis=1),
        field.values,
        repeats=repeats,
    )


def _mosum(field):
    maps = field.values.reshape(len(field), -1)
    y, x = np.indices(field.shape[1:]).reshape(2, -1)
    plane = np.column_stack([np.ones(x.size), x, y])
    return compare(
        "`mosum` with independent errors, 1600 × 120 × 120",
        lambda: field.lattice.mosum(lambda x, y: x + y, errors="independent"),
        "`numpy.linalg.lstsq` of the plane",
        lambda: np.linalg.lstsq(plane, maps.T),
        field.values,
    )


def _rows():
    batch = xst.simulate.blurred_field((120, 120), 0, replicates=1600)
    yield _normality("1600 × 120 × 120, white noise", batch, 3)
    yield _mosum(batch)
    batch = xst.simulate.blurred_field((120, 120), 3, replicates=1600)
    yield _normality("1600 × 120 × 120, blurred by 3 cells", batch, 3)
    for blur, kind in ((0, "white noise"), (3, "blurred by 3 cells")):
        yield _normality(
            f"one 4096² map, {kind}", xst.simulate.blurred_field((4096, 4096), blur), 3
        )


def tables():
    yield Table("Lattice tests", PEERS, list(_rows()))
