"""How often a cycle is called evident: where there is none, and where one was left in."""

import numpy as np
from scipy.signal import lfilter

from benchmarks.tables import Table, rate
from xr_spatialtests._numerics.evident_cycle import evident_periods

LENGTHS = (24, 36, 73, 150, 600)
_BURN_IN = 100


def autoregression(rng, shape, *phi):
    shocks = rng.normal(size=(shape[0], shape[1] + _BURN_IN))
    return lfilter([1], np.r_[1, -np.array(phi)], shocks)[:, _BURN_IN:]


def steps(rng, shape):
    jumps = (rng.random(shape) < 4 / shape[1]) * rng.normal(0, 20, shape)
    return rng.normal(size=shape) + np.cumsum(jumps, axis=1)


def curve(rng, shape):
    return autoregression(rng, shape, 0.6) + 30 * np.linspace(0, 1, shape[1]) ** 3


NULLS = {
    "White noise": lambda rng, shape: rng.normal(size=shape),
    "t₃ noise": lambda rng, shape: rng.standard_t(3, shape),
    "AR(1), 0.6": lambda rng, shape: autoregression(rng, shape, 0.6),
    "AR(1), 0.9": lambda rng, shape: autoregression(rng, shape, 0.9),
    "Random walk": lambda rng, shape: autoregression(rng, shape, 1),
    "Smooth AR(2), double root 0.8": lambda rng, shape: autoregression(rng, shape, 1.6, -0.64),
    "About four steps of 20 s.d.": steps,
    "A cubic rise of 30, AR(1) 0.6": curve,
}


def false_cautions(replicates):
    rng = np.random.default_rng(1)
    rows = [
        {"Series": name}
        | {
            f"{size} steps": rate(np.isfinite(evident_periods(draw(rng, (replicates, size)))))
            for size in LENGTHS
        }
        for name, draw in NULLS.items()
    ]
    method = f"Per cent of {replicates} series without a cycle in which one is called evident."
    return Table("False cautions of a cycle", method, rows)


def cycles_named(replicates):
    rng, rows = np.random.default_rng(2), []
    for amplitude in (1, 2, 4, 10):
        row = {"Amplitude": amplitude}
        for size in LENGTHS:
            noise = autoregression(rng, (replicates, size), 0.4) * np.sqrt(1 - 0.4**2)
            phase = 2 * np.pi * (np.arange(size) / 12 + rng.random((replicates, 1)))
            row[f"{size} steps"] = rate(evident_periods(noise + amplitude * np.cos(phase)) == 12)
        rows.append(row)
    method = (
        f"Per cent of {replicates} series in which a period of exactly 12 steps is named. The "
        "amplitude of the cosine is in standard deviations of AR(1) noise with coefficient 0.4."
    )
    return Table("Cycles that are named", method, rows)


def tables(replicates):
    yield false_cautions(replicates)
    yield cycles_named(replicates)
