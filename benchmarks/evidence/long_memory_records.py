"""Records of coefficients, along `member`, for the long-memory studies."""

import os
import zlib
from functools import cache
from pathlib import Path

import numpy as np
import xarray as xr
from scipy.linalg import toeplitz
from scipy.signal import lfilter

import xr_spatialtests as xst
from xr_spatialtests._numerics.memory.polynomials import spectral_radius
from xr_spatialtests._numerics.memory.processes import MAX_RADIUS

SHORT_MEMORY = {
    "white noise": {},
    "AR 0.2": {"ar": [0.2]},
    "AR 0.5": {"ar": [0.5]},
    "AR 0.9": {"ar": [0.9]},
    "MA −0.5": {"ma": [-0.5]},
    "AR 0.5; MA 0.4": {"ar": [0.5], "ma": [0.4]},
    "AR 0.8; MA −0.5": {"ar": [0.8], "ma": [-0.5]},
    "AR 0.95; MA −0.85": {"ar": [0.95], "ma": [-0.85]},
    "AR 0.4, 0.2, 0.15": {"ar": [0.4, 0.2, 0.15]},
    "AR 0.9; MA −0.3, −0.2": {"ar": [0.9], "ma": [-0.3, -0.2]},
    "AR 0.4, 0.2, 0.15; MA 0.4": {"ar": [0.4, 0.2, 0.15], "ma": [0.4]},
}


def seed_of(*labels):
    return zlib.crc32(repr(labels).encode())


def field(n_steps, lmax, members, seed, **model):
    """Return independent coefficients of the degrees 0 to `lmax`."""
    return xst.simulate.spharma(
        n_steps, lmax, innovation_variance=1, members=members, coefficients=True, seed=seed, **model
    )


def isotropic(n_steps, degree, members, seed, **model):
    """Return independent coefficients of equal variance."""
    return xst.simulate.spharma(
        n_steps,
        degree,
        lmin=degree,
        innovation_variance=1,
        members=members,
        coefficients=True,
        seed=seed,
        **model,
    )


def _random_polynomial(rng, order):
    """Return the coefficients of a stationary autoregression with uniform partial correlations."""
    lags = np.empty(0)
    for last in rng.uniform(-0.9, 0.9, order):
        lags = np.r_[lags - last * lags[::-1], last]
    # The simulator refuses a root that is all but on the unit circle.
    return lags if spectral_radius(-lags) <= MAX_RADIUS else _random_polynomial(rng, order)


def random_arma(n_steps, degree, members, seed, p, q):
    """Return records that each follow an ARMA(p, q) model of their own."""
    rng = np.random.default_rng(seed)
    models = [
        {"ar": _random_polynomial(rng, p), "ma": -_random_polynomial(rng, q)}
        for _ in range(members)
    ]
    records = [isotropic(n_steps, degree, 1, seed + 1 + i, **m) for i, m in enumerate(models)]
    return xr.concat(records, "member").drop_vars("member")


def mixed(records, decay=0.6):
    """Correlate the coefficients: each next pattern has `decay` times the amplitude of the last."""
    size = records.sizes["mode"]
    patterns = np.linalg.qr(np.random.default_rng(0).standard_normal((size, size)))[0]
    return records.copy(data=records.values * decay ** np.arange(size) @ patterns)


def recoloured(noise, phi):
    """Filter each coefficient with its own AR(1), and drop the first half as a burn-in."""
    phis = np.broadcast_to(phi, noise.sizes["mode"])
    series = [lfilter([1], [1, -one], noise.values[..., i]) for i, one in enumerate(phis)]
    kept = slice(noise.sizes["time"] // 2, None)
    return noise.copy(data=np.stack(series, axis=-1)).isel(time=kept)


def redrawn(n_steps, degree, members, seed, innovations):
    """Return AR(1) = 0.5 records whose innovations are `innovations(rng, shape)`."""
    noise = isotropic(2 * n_steps, degree, members, seed)
    rng = np.random.default_rng(seed)
    return recoloured(noise.copy(data=innovations(rng, noise.shape)), 0.5)


@cache
def real_coefficients(file, variable, lmax):
    with xr.open_dataset(Path(os.environ["XST_TEST_DATA"], file), decode_times=False) as ds:
        values = ds[variable]
        time = values.dims[0]
        values = values.drop_vars(time).rename({time: "time"})
        return values.sphere.harmonics(lmax, missing="drop").transpose("time", "mode")


def with_covariance(real, n_steps, members, seed, alpha=0, **model):
    """Return ARFIMA records whose coefficients have the covariance of the record `real`.

    `alpha` may be one value for each degree, which filters the same innovations differently.
    """
    changes = np.diff(real.values, axis=0)
    burn_in = 10 * n_steps if np.any(alpha) else 100
    length, rng = n_steps + burn_in, np.random.default_rng(seed)
    lag, records = np.arange(1, length), np.empty((members, n_steps, real.sizes["mode"]))
    d = np.broadcast_to(alpha, int(real.degree.max()) + 1) / 2
    weights = np.cumprod(np.c_[np.ones(d.size), (lag - 1 + d[:, None]) / lag], axis=1)
    weights = lfilter([1, *model.get("ma", ())], [1, *-np.array(model.get("ar", []))], weights)
    filters = [toeplitz(one, np.zeros(length))[burn_in:] for one in weights]
    for record in records:
        noise = rng.standard_normal((length, len(changes)))
        for degree, rows in enumerate(filters):
            modes = real.degree.values == degree
            record[:, modes] = rows @ noise @ changes[:, modes]
    return xr.DataArray(records, {"degree": real["degree"].variable}, ("member", "time", "mode"))


def cell_by_cell(order, members, seed):
    """Return fields in which each cell is an autoregression, so that none has long memory.

    The coefficients, and the covariance of the innovations between cells, are those of the
    difference between two runs of a climate model.
    """
    first, second = (
        xr.load_dataset(Path(os.environ["XST_TEST_DATA"], file), decode_times=False).TREFHT
        for file in (f"global/pcm_natural{member}_1890-1999.nc" for member in ("", "_member2"))
    )
    noise = (first.values.astype(float) - second.values).reshape(len(first), -1)
    noise -= noise.mean(axis=0)
    past = np.stack([noise[order - k : -k].T for k in range(1, order + 1)], axis=-1)
    ar = np.linalg.solve(past.mT @ past, past.mT @ noise[order:].T[..., None])
    innovations, ar = noise[order:] - (past @ ar)[..., 0].T, ar[..., 0].T
    rng, records = np.random.default_rng(seed), []
    for _ in range(members):
        values = rng.standard_normal((len(first) + 50, len(innovations))) @ innovations
        for step in range(order, len(values)):
            values[step] += np.sum(ar[::-1] * values[step - order : step], axis=0)
        run = first.drop_vars("time").copy(data=values[50:].reshape(first.shape))
        records.append(run.sphere.harmonics(30))
    return xr.concat(records, "member")


def own_arma(n_steps, lmax, members, seed, terms):
    """Return records in which every degree follows a random ARMA(terms, terms) of its own."""
    rng, records = np.random.default_rng(seed), []
    for i in range(members):
        ar, ma = ([_random_polynomial(rng, terms) for _ in range(lmax + 1)] for _ in range(2))
        records.append(field(n_steps, lmax, 1, seed + 1 + i, ar=ar, ma=-np.array(ma)))
    return xr.concat(records, "member").drop_vars("member")


def shifted(records, seed, size=0.6):
    """Add three shifts of `size` standard deviations and random sign to every coefficient."""
    rng, (members, n_steps, n_modes) = np.random.default_rng(seed), records.shape
    values, steps = records.values.copy(), np.arange(n_steps)[:, None]
    for _ in range(3):
        dates = rng.uniform(0.1, 0.9, (members, 1, 1)) * n_steps
        signs = rng.choice([-1, 1], (members, 1, n_modes))
        values += size * float(records.std()) * signs * (steps >= dates)
    return records.copy(data=values)


def without_steps(records, seed, share, together=False):
    """Blank a share of the steps of each record: at random, or in one stretch."""
    rng, values = np.random.default_rng(seed), records.values.copy()
    n_steps = records.sizes["time"]
    count = int(share * n_steps)
    for record in values:
        first = rng.integers(n_steps - count)
        record[first + np.arange(count) if together else rng.permutation(n_steps)[:count]] = np.nan
    return records.copy(data=values)
