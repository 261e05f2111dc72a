"""Simulated records for the tests of a change."""

import numpy as np

import xr_spatialtests as xst

T = np.arange(73)[:, None]


def noise(lmax, phi=0.3, n_steps=73, **options):
    return xst.simulate.spharma(
        n_steps, lmax, ar=phi, innovation_variance=1, coefficients=True, **options
    )


def signs(lmax, seed=0, members=()):
    return np.random.default_rng(seed).choice([-1, 1], (*members, 1, (lmax + 1) ** 2))


def breaks(data, **options):
    return data.sphere.breaks(**{"n_resamples": 39, **options})


def best_model(result):
    return result.best_model.flag_meanings.split()[int(result.best_model)]
