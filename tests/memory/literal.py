"""Slow transcriptions of the long-memory formulas, sharing no code with the package.

Sums run over all the Fourier frequencies in (−π, π] but 0, negative ones included.
"""

import numpy as np
from scipy import optimize, special, stats


def frequencies(n_steps):
    return (
        2
        * np.pi
        * np.array([j for j in range(-((n_steps - 1) // 2), n_steps // 2 + 1) if j])
        / n_steps
    )


def periodogram(record, degree, taper=1):
    """Return the frequencies, and |DFT|²/(2πT) averaged over the coefficients of a degree."""
    values = record.transpose("time", "mode").values[:, record.degree.values == degree]
    omega, t = frequencies(len(values)), np.arange(1, len(values) + 1)
    power = [np.mean(np.abs((taper * np.exp(-1j * w * t)) @ values) ** 2) for w in omega]
    return omega, np.array(power) / (2 * np.pi * np.sum(taper**2 * np.ones(t.size)))


def shape(omega, alpha, ar=(), ma=()):
    """Equation (3.5) of Ovalle-Muñoz and Ruiz-Medina, without the factor B."""
    above = 1 + sum(c * np.exp(-1j * k * omega) for k, c in enumerate(ma, 1))
    below = 1 - sum(c * np.exp(-1j * k * omega) for k, c in enumerate(ar, 1))
    return np.abs(above / below) ** 2 * (4 * np.sin(omega / 2) ** 2) ** (-alpha / 2)


def whittle(omega, power, g):
    """Minus twice the log-likelihood of one coefficient, at the best B."""
    f = g * np.mean(power / g)
    return np.sum(np.log(f) + power / f)


def ibragimov(omega, power, g, gamma=1.5):
    """Equation (3.15), divided by Σ I·|ω|^γ."""
    weight = np.abs(omega) ** gamma
    upsilon = g / np.sum(g * weight)
    return -np.sum(power * np.log(upsilon) * weight) / np.sum(power * weight)


CONTRASTS = {"whittle": whittle, "ibragimov": ibragimov}


def least(function, low=-1, high=1.5):
    """Minimise a function of one number."""
    return optimize.minimize_scalar(function, bounds=(low, high), options={"xatol": 1e-9})


def descend(function, start):
    options = {"xatol": 1e-7, "fatol": 1e-12, "maxfev": 5000}
    return optimize.minimize(function, start, method="Nelder-Mead", options=options)


def degree_loss(record, degree, contrast, **known):
    """Return the function from α to a degree's contrast, less its minimum: equation (3.12)."""
    omega, power = periodogram(record, degree)

    def value(alpha):
        return CONTRASTS[contrast](omega, power, shape(omega, alpha, **known))

    lowest = least(value).fun
    return lambda alpha: value(alpha) - lowest


def published_contrast(omega, power, f, weight, gamma=1.5):
    """Equations (3.9), (3.10) and (3.15) at one degree, whose W̃(n) is ``weight``."""
    step = np.diff(omega).min()
    w = weight * np.abs(omega) ** gamma
    upsilon = f / np.sum(f * w * step)
    return -np.sum(power * np.log(upsilon) * w * step)


WINDOWS = {
    "gaussian": stats.norm.pdf,
    "uniform": stats.uniform(-1, 2).pdf,
    "triangular": stats.triang(0.5, -1, 2).pdf,
    "epanechnikov": stats.beta(2, 2, -1, 2).pdf,
}


def smoothed(omega, power, bandwidth, window="gaussian"):
    """Section 4's weighted periodogram at positive frequencies, with weights that sum to 1."""
    x = np.subtract.outer(omega[omega > 0], omega)
    weights = sum(WINDOWS[window]((x + 2 * np.pi * j) / bandwidth) for j in range(-5, 6))
    return weights @ power / weights.sum(axis=1)


def autocovariance(lag, alpha=0, ar=(), ma=()):
    """That of unit innovations: Hosking's for fractional noise, passed through the ARMA filter."""
    n, d, psi = 200, alpha / 2, []
    for k in range(n):
        own = 1 if k == 0 else ma[k - 1] if k <= len(ma) else 0
        psi.append(own + sum(c * psi[k - j] for j, c in enumerate(ar, 1) if j <= k))
    k = np.abs(lag + np.subtract.outer(np.arange(n), np.arange(n)))
    if d == 0:
        return psi @ (k == 0) @ psi
    noise = special.gamma(1 - 2 * d) / special.gamma(d) / special.gamma(1 - d)
    return psi @ (noise * special.poch(k + 1 - d, 2 * d - 1)) @ psi


def qu(omega, power, trimming):
    """Qu's (2011) W, from the lowest ordinates of one periodogram."""
    d = least(lambda d: np.log(np.mean(omega ** (2 * d) * power)) - 2 * d * np.log(omega).mean()).x
    ratio = omega ** (2 * d) * power / np.mean(omega ** (2 * d) * power)
    nu = np.log(omega) - np.log(omega).mean()
    sums = [nu[:k] @ (ratio[:k] - 1) for k in range(int(trimming * nu.size), nu.size + 1)]
    return np.max(np.abs(sums)) / np.sqrt(nu @ nu)
