"""Records of one degree's coefficients, along `member`, for the long-memory studies."""

import numpy as np
import xarray as xr
from scipy.signal import lfilter

import xr_spatialtests as xst

SHORT_MEMORY = {
    "white noise": {},
    "AR 0.2": {"ar": [0.2]},
    "AR 0.5": {"ar": [0.5]},
    "AR 0.7": {"ar": [0.7]},
    "AR 0.9": {"ar": [0.9]},
    "MA −0.5": {"ma": [-0.5]},
    "AR 0.5, 0.3": {"ar": [0.5, 0.3]},
    "AR 0.5; MA 0.4": {"ar": [0.5], "ma": [0.4]},
    "AR 0.8; MA −0.5": {"ar": [0.8], "ma": [-0.5]},
    "AR 0.95; MA −0.85": {"ar": [0.95], "ma": [-0.85]},
    "AR 0.4, 0.2, 0.15": {"ar": [0.4, 0.2, 0.15]},
    "AR 0.9; MA −0.3, −0.2": {"ar": [0.9], "ma": [-0.3, -0.2]},
    "AR 0.4, 0.2, 0.15; MA 0.4": {"ar": [0.4, 0.2, 0.15], "ma": [0.4]},
    "AR 0.6, 0.2; MA 0.3, −0.2": {"ar": [0.6, 0.2], "ma": [0.3, -0.2]},
}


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
    return lags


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


def shuffled(coefficients, members, seed):
    """Return copies of real coefficients with the years in random order."""
    rng = np.random.default_rng(seed)
    values = coefficients.transpose("time", "mode").values
    return xr.DataArray(
        np.stack([rng.permutation(values) for _ in range(members)]),
        {"degree": coefficients["degree"].variable},
        ("member", "time", "mode"),
    )
