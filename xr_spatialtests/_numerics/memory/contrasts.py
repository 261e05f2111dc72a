"""The Whittle and Ibragimov contrasts, with the scale of the spectrum profiled out.

Up to a constant, both are ln Σ mass·g^s − s Σ centre·ln g. Whittle's has s = −1 and the
periodogram in ``mass``; Ibragimov's has s = 1 and the periodogram in ``centre``.
"""

from dataclasses import dataclass, replace

import numpy as np

from xr_spatialtests._numerics.memory.model import Frequencies, Order, Shape

# Derivatives are taken in blocks of about this many ordinates, which stay in the cache.
_BLOCK_ORDINATES = 2**14


def _normalised(values: np.ndarray) -> np.ndarray:
    return values / values.sum(axis=-1, keepdims=True)


@dataclass(frozen=True)
class Contrast:
    """The contrasts of a batch of periodograms, as arrays of (periodogram, frequency)."""

    frequencies: Frequencies
    sign: int
    mass: np.ndarray
    centre: np.ndarray

    @classmethod
    def whittle(cls, frequencies: Frequencies, power: np.ndarray, known: np.ndarray) -> "Contrast":
        """Return Whittle's contrast of a periodogram, given the known factor of its spectrum."""
        mass = _normalised(frequencies.weight * power / known)
        return cls(frequencies, -1, mass, frequencies.weight)

    @classmethod
    def ibragimov(
        cls, frequencies: Frequencies, power: np.ndarray, known: np.ndarray, gamma: float
    ) -> "Contrast":
        """Return −Σ I·ln Υ·|ω|^γ over Σ I·|ω|^γ."""
        weight = frequencies.weight * frequencies.omega**gamma
        return cls(frequencies, 1, _normalised(weight * known), _normalised(weight * power))

    def take(self, rows: np.ndarray | slice) -> "Contrast":
        """Return the contrasts of some of the periodograms."""
        centre = self.centre if self.centre.ndim == 1 else self.centre[rows]
        return replace(self, mass=self.mass[rows], centre=centre)

    def given(self, alpha: np.ndarray) -> "Contrast":
        """Return the contrasts of the ARMA part alone, with each one's α taken as known."""
        pole = np.exp(self.sign * alpha[:, None] * self.frequencies.log_pole)
        return replace(self, mass=self.mass * pole)

    def _evaluate(self, shape: Shape) -> tuple[np.ndarray, np.ndarray]:
        tilted = np.exp(self.sign * shape.log)
        tilted *= self.mass
        total = tilted.sum(axis=1)
        tilted *= 1 / total[:, None]
        return np.log(total) - self.sign * np.vecdot(self.centre, shape.log), tilted

    def expand(self, parameters: np.ndarray, order: Order) -> tuple[np.ndarray, ...]:
        """Return the value, gradient and Hessian."""
        size = max(_BLOCK_ORDINATES // self.mass.shape[1], 1)
        if len(parameters) <= size:
            return self._expand(parameters, order)
        blocks = (slice(start, start + size) for start in range(0, len(parameters), size))
        parts = [self.take(rows)._expand(parameters[rows], order) for rows in blocks]
        return tuple(map(np.concatenate, zip(*parts, strict=True)))

    def _expand(self, parameters: np.ndarray, order: Order) -> tuple[np.ndarray, ...]:
        shape = Shape(parameters, order, self.frequencies)
        value, tilted = self._evaluate(shape)
        excess = self.sign * (tilted - self.centre)
        mean = np.vecdot(shape.slopes, tilted[:, None])
        hessian = (shape.slopes * tilted[:, None]) @ shape.slopes.swapaxes(1, 2)
        hessian += shape.curvature(excess) - mean[:, :, None] * mean[:, None, :]
        return value, np.vecdot(shape.slopes, excess[:, None]), hessian

    def variance_terms(self, shape: Shape) -> np.ndarray:
        """Return each frequency's share of the variance of α̂, were there one coefficient."""
        expected = self.centre if self.sign < 0 else self._evaluate(shape)[1]
        centred = shape.slopes - np.vecdot(shape.slopes, expected[..., None, :])[..., None]
        weighted = centred * expected[..., None, :]
        information = weighted @ centred.swapaxes(1, 2)
        # Roots that cancel, or lie on the unit circle, leave coefficients unidentified, but not α.
        information += (1e-10 * information + 1e-8) * np.eye(information.shape[-1])
        slope = (np.linalg.inv(information)[:, :1] @ weighted)[:, 0]
        # The ordinate at π is real, and so twice as variable as the others.
        return slope**2 * (2 / self.frequencies.multiplicity)
