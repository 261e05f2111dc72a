"""The compiled pass over each surrogate of :mod:`.stack_normality`, which takes its moments."""

import numpy as np

from xr_spatialtests._numerics.compiled import compiled


@compiled
def standardised_powers(
    series: np.ndarray,
    season: np.ndarray,
    variance: np.ndarray,
    weights: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """Standardise ``series`` in place, and add up their powers over cells and over seasons.

    The series are by (surrogate, step, cell), and each value becomes z = x / √variance, with the
    ``variance`` by (surrogate, season, cell) of its step's ``season``.

    Returns
    -------
    by_map
        Σ weight × zᵖ over the cells, for p = 1 to 4, by (surrogate, power, step).
    cubes
        Σ z³ over the steps of each season, by (surrogate, season, cell).
    """
    n_surrogates, n_steps, n_cells = series.shape
    scales = 1 / np.sqrt(variance)
    by_map, cubes = np.empty((n_surrogates, 4, n_steps)), np.zeros(variance.shape)
    for s in range(n_surrogates):
        for t in range(n_steps):
            values, scale, cube = series[s, t], scales[s, season[t]], cubes[s, season[t]]
            first = second = third = fourth = 0.0
            for c in range(n_cells):
                values[c] = z = values[c] * scale[c]
                cube[c] += z * z * z
                first += weights[c] * z
                second += weights[c] * z * z
                third += weights[c] * z * z * z
                fourth += weights[c] * z * z * z * z
            by_map[s, 0, t], by_map[s, 1, t] = first, second
            by_map[s, 2, t], by_map[s, 3, t] = third, fourth
    return by_map, cubes


@compiled
def squares_by_season(series: np.ndarray, season: np.ndarray, n_seasons: int) -> np.ndarray:
    """Return Σ x² over the steps of each ``season``, for series by (surrogate, step, cell)."""
    n_surrogates, n_steps, n_cells = series.shape
    squares = np.zeros((n_surrogates, n_seasons, n_cells))
    for s in range(n_surrogates):
        for t in range(n_steps):
            values, total = series[s, t], squares[s, season[t]]
            for c in range(n_cells):
                total[c] += values[c] * values[c]
    return squares
