"""Slow transcriptions of the long-memory formulas, sharing no code with the package.

Sums run over all the Fourier frequencies in (−π, π] but 0, negative ones included.
"""

import numpy as np
from scipy import integrate, optimize, special, stats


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


def cosine_covariance():
    """C of the manual: the mean of 4ρ^(j + k − 2) over (0, 0.8), halved off the diagonal."""
    k = np.arange(24)
    moments = [integrate.quad(lambda r, j=j: 4 * r**j / 0.8, 0, 0.8)[0] for j in range(47)]
    return np.take(moments, k[:, None] + k) * (1 + np.eye(24)) / 2


def short_memory_models():
    """Yield the prior probability, ar and ma of each model on the manual's grid."""
    one, two = (np.sin(np.linspace(-1, 1, n) * np.arcsin(0.99)) for n in (161, 41))
    yield 1 / 5, [], []
    for r in one:
        yield 1 / 5 / 161, [r], []
        yield 1 / 5 / 161, [], [r]
    for r in two:
        for s in two:
            yield 1 / 5 / 41**2, [r], [s]
            yield 1 / 5 / 41**2, [r * (1 - s), s], []


def posterior(power, n_steps, n):
    """Equations (4) to (8) of the manual, for an odd number of steps and with dense matrices.

    Return the distribution function of α, the weight of each order, and the exponent of the mean
    log spectrum between the two lowest bands. The scale has a flat prior.
    """
    bands, j = [], 1
    while j <= len(power):
        bands.append(np.arange(j, min(j + max(1, min(j // 5, len(power) // 32)), len(power) + 1)))
        j = bands[-1][-1] + 1
    power = np.array([power[band - 1].mean() for band in bands])
    omega = np.array([2 * np.pi * band.mean() / n_steps for band in bands])
    x = np.array([-np.log(2 * np.sin(np.pi * band / n_steps)).mean() for band in bands])
    noise = np.diag([1 / (n * band.size) for band in bands])
    cosines = np.cos(np.outer(omega, np.arange(1, 25)))
    correction = cosines @ cosine_covariance() @ cosines.T + 0.05 * np.eye(len(bands))

    def precision(covariance):
        inverse = np.linalg.inv(covariance)
        return inverse - np.outer(inverse.sum(0), inverse.sum(0)) / inverse.sum()

    pole, z = 0.5**2 * np.outer(x, x), np.log(power)
    for _ in range(6):
        pilot = z - noise @ precision(noise + 0.15**2 * correction + pole) @ z
        z = pilot + np.minimum(power / np.exp(pilot), 7) - 1
    models = list(short_memory_models())
    prior = [share / n ** (2 - len(ar + ma)) for share, ar, ma in models]
    residuals = np.array([z - np.log(shape(omega, 0, ar, ma)) for _, ar, ma in models])
    log_weight, mean, deviation, spectra = [], [], [], []
    for size in (0.03, 0.15, 1):
        errors = noise + size**2 * correction
        total, w = errors + pole, precision(errors)
        log_det = np.linalg.slogdet(total)[1] + np.log(np.linalg.inv(total).sum())
        misfit = np.sum(residuals @ precision(total) * residuals, axis=1)
        log_weight.append(np.log(prior) - (misfit + log_det) / 2)
        variance = 1 / (x @ w @ x + 1 / 0.5**2)
        mean.append(variance * residuals @ w @ x)
        deviation.append([np.sqrt(variance)])
        spectra.append(z - residuals @ precision(total) @ noise)
    weight, by_order = special.softmax(log_weight), {}
    for share, (_, ar, ma) in zip(weight.sum(axis=0), models, strict=True):
        order = len(ar), len(ma)
        by_order[order] = by_order.get(order, 0) + share * n ** (2 - sum(order))
    spectrum = np.tensordot(weight, spectra)
    apparent = (spectrum[0] - spectrum[1]) / (x[0] - x[1])
    return lambda alpha: np.sum(weight * stats.norm.cdf(alpha, mean, deviation)), by_order, apparent
