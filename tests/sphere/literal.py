"""Slow transcriptions of the formulas, sharing no code with the package."""

import healpy as hp
import numpy as np
import xarray as xr
from scipy import special


def modes(lmax, lmin=0):
    return [(n, m) for n in range(lmin, lmax + 1) for m in range(-n, n + 1)]


def real_harmonic(n, m, lat, lon):
    """scipy's harmonic, with its Condon–Shortley sign taken out."""
    y = special.sph_harm_y(n, abs(m), np.radians(90 - lat), np.radians(lon))
    if m == 0:
        return y.real
    return (-1.0) ** m * np.sqrt(2) * (y.real if m > 0 else y.imag)


def field_of(coefficients, lat, lon):
    """Return the field of an array on `mode` at the positions of two DataArrays."""
    lat, lon = xr.broadcast(lat.astype(float), lon.astype(float))
    pairs = zip(coefficients.degree.values, coefficients.order.values, strict=True)
    basis = [real_harmonic(n, m, lat.values, lon.values) for n, m in pairs]
    return xr.dot(coefficients, xr.DataArray(basis, lat.coords, ("mode", *lat.dims)), dim="mode")


def labelled(values, lmin=0):
    """Label (time, mode) values as coefficients, a year apart."""
    n_steps, size = values.shape[-2:]
    degree, order = np.transpose(modes(round(np.sqrt(size + lmin**2)) - 1, lmin))
    coords = {
        "time": 1900 + np.arange(n_steps),
        "degree": ("mode", degree),
        "order": ("mode", order),
    }
    return xr.DataArray(values, coords, ("member", "time", "mode")[-values.ndim :])


def noise(n_steps, lmax, seed=0):
    return labelled(np.random.default_rng(seed).normal(size=(n_steps, (lmax + 1) ** 2)))


def from_healpy(alm, lmax):
    def real(n, m):
        a = alm[hp.Alm.getidx(lmax, n, abs(m))]
        return a.real if m == 0 else (-1) ** m * np.sqrt(2) * (a.real if m > 0 else -a.imag)

    return np.array([real(n, m) for n, m in modes(lmax)])


def healpix_positions(nside, nest):
    lon, lat = hp.pix2ang(nside, np.arange(12 * nside**2), nest=nest, lonlat=True)
    return xr.DataArray(lat, dims="cell"), xr.DataArray(lon, dims="cell")


def cusum_process(beta, degree, bandwidth):
    """Definitions 2 to 4 of Caponera, Marinucci and Vidotto."""
    n_steps = len(beta)
    centred = beta - beta.mean(axis=0)
    variance = 0
    for n in set(degree):
        for tau in range(-bandwidth, bandwidth + 1):
            total = sum(
                centred[t, j] * centred[t + abs(tau), j]
                for j in np.flatnonzero(degree == n)
                for t in range(n_steps - abs(tau))
            )
            covariance = total / (2 * n + 1) / (n_steps - abs(tau))
            variance += (2 * n + 1) * (1 - abs(tau) / (bandwidth + 1)) * covariance
    return np.array([centred[: t + 1].sum() for t in range(n_steps)]) / np.sqrt(n_steps * variance)
