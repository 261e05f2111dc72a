"""Lag polynomials 1 + c₁z + c₂z² + …, given by their coefficients c as (..., lag)."""

import numpy as np


def inverse_roots(coefficients: np.ndarray) -> np.ndarray:
    """Return the reciprocals of the roots. A stable polynomial has all inside the unit circle."""
    *batch, order = coefficients.shape
    if order <= 1:
        return -coefficients.astype(complex)
    companion = np.zeros((*batch, order, order))
    companion[..., 0, :] = -coefficients
    companion[..., np.arange(1, order), np.arange(order - 1)] = 1
    return np.linalg.eigvals(companion).astype(complex)


def spectral_radius(coefficients: np.ndarray) -> np.ndarray:
    """Return the largest modulus of an inverse root; 0 for the constant polynomial."""
    return np.abs(inverse_roots(coefficients)).max(axis=-1, initial=0.0)


def stabilise(coefficients: np.ndarray) -> np.ndarray:
    """Mirror unstable roots in the unit circle, which only rescales the squared gain."""
    roots = inverse_roots(coefficients)
    roots = roots / np.maximum(np.abs(roots), 1) ** 2
    product = np.zeros((*roots.shape[:-1], roots.shape[-1] + 1), complex)
    product[..., 0] = 1
    for k in range(roots.shape[-1]):
        product[..., 1:] = product[..., 1:] - roots[..., k, None] * product[..., :-1]
    return product[..., 1:].real


def squared_gain(coefficients: np.ndarray, frequency: np.ndarray) -> np.ndarray:
    """Return |1 + Σ cₖ exp(−ikω)|², with the frequencies along a new last axis."""
    lags = np.arange(1, coefficients.shape[-1] + 1)
    return np.abs(1 + coefficients @ np.exp(-1j * np.outer(lags, frequency))) ** 2
