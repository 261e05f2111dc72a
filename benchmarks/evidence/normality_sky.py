"""Level and power of sphere.normality on one map."""

import os
import zlib
from pathlib import Path

import healpy
import numpy as np

import xr_spatialtests as xst
from benchmarks.tables import Table, rate

NSIDE = 32
DEGREE = np.arange(3 * NSIDE)
SPECTRA = {
    "White": None,
    "1/ℓ(ℓ+1)": (DEGREE > 1) / np.maximum(DEGREE * (DEGREE + 1), 1),
    "Blurred by 6°": np.exp(-DEGREE * (DEGREE + 1) * np.radians(6) ** 2),
    "ℓ⁻³": (DEGREE > 1) / np.maximum(DEGREE, 1) ** 3,
}


def skies(name, count, grid):
    rng = np.random.default_rng(zlib.crc32(name.encode()))
    if (power := SPECTRA[name]) is None:
        return grid.expand_dims(sky=count).copy(data=rng.standard_normal((count, *grid.shape)))
    degree, order = healpy.Alm.getlm(DEGREE[-1])
    real, imaginary = rng.standard_normal((2, count, len(degree))) * np.sqrt(power[degree])
    alm = np.where(order > 0, (real + 1j * imaginary) / np.sqrt(2), real)
    return xst.sphere.from_alm(alm).rename(time="sky").sphere.synthesize(grid)


def cases():
    pixels, latlon = xst.simulate.healpix_grid(NSIDE), xst.simulate.latlon_grid(73, 144)
    wmap = healpy.read_map(Path(os.environ["XST_TEST_DATA"]) / "grids/wmap_W_nside32_masked.fits")
    masks = {
        "Full sky": np.ones(pixels.size, bool),
        "WMAP's mask": wmap > -1e30,
        "A cap of 60°": np.arange(pixels.size) < pixels.size / 4,
    }
    for name, mask in masks.items():
        yield name, pixels, pixels.copy(data=mask)
    yield "2.5° grid, without the tropics", latlon, abs(latlon.lat) > 23


def tables(replicates):
    rows, power = [], {"Sky": "Power against exp(0.15 x), full sky"}
    for case, grid, valid in cases():
        rows.append({"Sky": case})
        for name in SPECTRA:
            maps = skies(name, replicates, grid).where(valid)
            result = maps.sphere.normality()
            jarque_bera = 100 * float((result.pvalue_independent <= 0.05).mean())
            rows[-1][name] = f"{rate(result.pvalue <= 0.05)} ({jarque_bera:.0f})"
            if name not in power:
                skewed = np.exp(0.15 * maps[: replicates // 4] / maps.std())
                power[name] = rate(skewed.sphere.normality().pvalue <= 0.05)
    method = (
        f"Per cent of {replicates} Gaussian skies rejected at 5%, by their spectrum C(ℓ), with "
        f"Jarque–Bera's in brackets. The grid is HEALPix nside {NSIDE} unless stated. The last row "
        "has a quarter as many skies."
    )
    yield Table("Normality of one sky map", method, [*rows, power])
