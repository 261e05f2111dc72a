"""The harmonic transform beside ducc0 and healpy."""

import ducc0
import healpy
import numpy as np

import xr_spatialtests as xst
from benchmarks.performance.timing import PEERS, compare
from benchmarks.tables import Table


def maps_on(grid, count):
    values = np.random.default_rng(0).standard_normal((count, *grid.shape), np.float32) + 288
    return grid.expand_dims(time=count).copy(data=values)


def _analysis_2d(values, lmax):
    return [
        ducc0.sht.analysis_2d(map=one[None], spin=0, lmax=lmax, geometry="CC", nthreads=1)
        for one in values
    ]


def _healpix(nside):
    return ducc0.healpix.Healpix_Base(nside, "RING").sht_info() | {"spin": 0, "nthreads": 1}


def _least_squares(values, lmax, nside):
    """Solve to rounding, as we do. One pass of plain sums leaves errors of 1e-4 and more."""
    options = {"lmax": lmax, "maxiter": 50, "epsilon": 1e-12, **_healpix(nside)}
    return [ducc0.sht.pseudo_analysis(map=one[None].astype(float), **options) for one in values]


def _row(grid_name, field, lmax, peer_name, peer, repeats=2):
    work = f"`harmonics({lmax})`, {len(field)} × {grid_name}"
    ours = lambda: field.sphere.harmonics(lmax)  # noqa: E731
    return compare(work, ours, peer_name, peer, field.values, repeats=repeats)


def latlon_rows():
    field, name = maps_on(xst.simulate.latlon_grid(721, 1440), 120), "721 × 1440"
    yield _row(name, field, 12, "`ducc0` `analysis_2d`", lambda: _analysis_2d(field.values, 12), 5)
    for lmax in (64, 256):
        # At these degrees our products are in float64, so ducc0's are too.
        peer = lambda lmax=lmax: _analysis_2d(map(np.float64, field.values), lmax)  # noqa: E731
        yield _row(name, field, lmax, "`ducc0` `analysis_2d`, float64", peer)


def healpix_rows():
    field, name = maps_on(xst.simulate.healpix_grid(256), 120), "nside 256"

    def sums():
        return ducc0.sht.adjoint_synthesis(map=field.values[:, None], lmax=12, **_healpix(256))

    def loop():
        return [healpy.map2alm(one, lmax=12) for one in field.values]

    yield _row(name, field, 12, "`ducc0` `adjoint_synthesis`", sums, 5)
    yield _row(name, field, 12, "`healpy.map2alm`", loop)
    few = field[:24]
    for lmax in (64, 256):
        peer = lambda lmax=lmax: _least_squares(few.values, lmax, 256)  # noqa: E731
        yield _row(name, few, lmax, "`ducc0` `pseudo_analysis`", peer)


def tables():
    yield Table("The transform", f"float32 maps. {PEERS}", [*latlon_rows(), *healpix_rows()])
