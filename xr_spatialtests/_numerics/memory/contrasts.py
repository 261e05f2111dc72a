"""The Whittle and Ibragimov contrasts, with the scale of the spectrum profiled out.

Up to a constant, both are ln Σ mass·g^s − s Σ centre·ln g. Whittle's has s = −1 and the
periodogram in ``mass``, which gives (3). Ibragimov's has s = 1 and the periodogram in ``centre``,
which gives the paper's (3.15) over Σ I·|ω|^γ.
"""

from dataclasses import dataclass, replace

import numpy as np

from xr_spatialtests._numerics.memory.model import Frequencies, Shape, free_columns


def _normalised(values: np.ndarray) -> np.ndarray:
    return values / values.sum(axis=-1, keepdims=True)


@dataclass(frozen=True)
class Contrast:
    """The contrasts of a batch. ``mass`` and ``centre`` are (row, frequency), and sum to 1."""

    frequencies: Frequencies
    sign: int
    mass: np.ndarray
    centre: np.ndarray

    @classmethod
    def whittle(cls, frequencies: Frequencies, power: np.ndarray) -> "Contrast":
        """Return Whittle's contrast of periodograms from which any known factor is divided out."""
        weight = np.broadcast_to(frequencies.weight, power.shape)
        return cls(frequencies, -1, _normalised(weight * power), weight)

    @classmethod
    def ibragimov(
        cls, frequencies: Frequencies, power: np.ndarray, known: np.ndarray, gamma: float
    ) -> "Contrast":
        """Return −Σ I·ln Υ·|ω|^γ over Σ I·|ω|^γ, given the ``known`` factor of the spectra."""
        weight = frequencies.weight * frequencies.omega**gamma
        return cls(frequencies, 1, _normalised(weight * known), _normalised(weight * power))

    def take(self, rows: np.ndarray) -> "Contrast":
        """Return the contrasts of some of the periodograms."""
        return replace(self, mass=self.mass[rows], centre=self.centre[rows])

    def binned(self) -> "Contrast":
        """Return these contrasts on about 60 bins of frequency, narrowest towards zero."""
        own, size = self.frequencies, self.frequencies.index.size
        edges = np.r_[np.geomspace(1, size, 24) - 1, np.linspace(0, size - 1, 40)]
        first = np.unique(edges.astype(int))
        index = np.add.reduceat(own.index, first) / np.diff(first, append=size)
        mass, centre = (
            np.add.reduceat(values, first, axis=1) for values in (self.mass, self.centre)
        )
        return Contrast(Frequencies(own.n_steps, index, own.n_lags), self.sign, mass, centre)

    def expand(self, models: np.ndarray, columns: np.ndarray) -> tuple[np.ndarray, ...]:
        """Return the value, and the gradient and Hessian in each model's ``columns``.

        They are (row,), (row, column) and (row, column, column). With t the mass times g^s,
        normalised, the gradient is s Σ (t − centre) ∂ln g. The Hessian is the same sum over
        ∂²ln g, plus the covariance of ∂ln g under t.
        """
        shape = Shape(models, self.frequencies)
        tilted = np.exp(self.sign * shape.log) * self.mass
        total = tilted.sum(axis=1)
        tilted /= total[:, None]
        excess = self.sign * (tilted - self.centre)
        slopes, hessian = shape.derivatives(columns, excess)
        mean = np.vecdot(slopes, tilted[:, None])
        hessian += (slopes * tilted[:, None]) @ slopes.mT - mean[:, :, None] * mean[:, None, :]
        value = np.log(total) - self.sign * np.vecdot(self.centre, shape.log)
        return value, np.vecdot(slopes, excess[:, None]), hessian

    def variance(self, models: np.ndarray, orders: np.ndarray) -> np.ndarray:
        """Return the asymptotic variance of α̂ from one series, by row, under rows of (p, q).

        To first order α̂ − α is Σ a·(I/f − 1), where a is the first row of the inverse of the
        expected Hessian times the gradient's terms. The ratios I/f are independent with variance 1,
        so the variance is Σ a². For Whittle's contrast that is the inverse of Fisher's information.
        """
        shape = Shape(models, self.frequencies)
        expected = self.centre if self.sign < 0 else _normalised(np.exp(shape.log) * self.mass)
        columns, used = free_columns(orders, self.frequencies.n_lags)
        slopes = shape.derivatives(columns, expected)[0] * used[..., None]
        centred = slopes - np.vecdot(slopes, expected[:, None])[..., None]
        weighted = centred * expected[:, None]
        information = weighted @ centred.mT
        # Roots that cancel, or lie on the unit circle, leave coefficients unidentified, but not α.
        information += (1e-10 * information + 1e-8) * np.eye(information.shape[-1])
        slope = (np.linalg.inv(information)[:, :1] @ weighted)[:, 0]
        # The ordinate at π is real, and so twice as variable as the others.
        return slope**2 @ (2 / self.frequencies.multiplicity)
