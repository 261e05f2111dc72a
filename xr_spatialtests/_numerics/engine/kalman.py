"""Exact products with the covariance D V D of each series under each model, by Kalman's filter.

The noise of equation (2) is an AR(1) state of variance ``share``, seen through white noise of
variance 1 − ``share``. Its filter takes one pass over the steps, where a matrix would take n³
operations. The notation is that of Durbin and Koopman (2012), sections 4.3 to 4.5.

These functions are compiled, and :mod:`.covariance` is their only caller. The models are
the innermost loop, so that the compiler can use vector instructions. Throughout, ``lags`` and
``spread`` are by (series, step), ``phi`` and ``share`` by model, and ``columns`` by (series,
column, step).
"""

import numpy as np

from xr_spatialtests._numerics.compiled import compiled

# Keeps the covariance invertible when two values are all but simultaneous.
_SHORTEST_LAG = 1e-3
# A negative φ alternates from step to step, and means nothing at a lag that is further than this
# from a whole number. On scattered times it is therefore white noise.
_NEARLY_WHOLE = 0.1
# What is left of a column beside the others is known only to this share of the whole, and is kept
# above 0.
_PRECISION, _TINY = 1e-12, 1e-100
_AT_ONCE = 8


@compiled
def _decay(lags: np.ndarray, phi: np.ndarray, T: np.ndarray) -> None:
    """Fill ``T`` by (step, model) with φ^lag, which carries the state on to the next step."""
    for t in range(len(lags)):
        if lags[t] == 1:
            for k in range(len(phi)):
                T[t, k] = phi[k]
            continue
        whole = np.rint(lags[t])
        alternates = whole > 0 and abs(lags[t] - whole) < _NEARLY_WHOLE
        sign = 1 - 2 * (whole % 2) if alternates else 0.0
        for k in range(len(phi)):
            T[t, k] = abs(phi[k]) ** max(lags[t], _SHORTEST_LAG) * (sign if phi[k] < 0 else 1.0)


@compiled
def _gains(lags: np.ndarray, phi: np.ndarray, share: np.ndarray) -> tuple[np.ndarray, ...]:
    """Run the part of the filter that no data enters, for one series.

    Returns by (step, model) the transition T, the gain K and the inverse standard deviation of the
    innovation, 1/√F; and by model log det V = Σ log F.
    """
    n, m = len(lags), len(phi)
    T, K, root = np.empty((n, m)), np.empty((n, m)), np.empty((n, m))
    _decay(lags, phi, T)
    P, determinant, log_determinant = share.copy(), np.ones(m), np.zeros(m)
    for t in range(n):
        for k in range(m):
            white = 1 - share[k]
            # A share over 1 is impossible at short lags. The floor gives it a poor likelihood.
            F = max(P[k] + white, abs(white * T[t, k]))
            K[t, k] = T[t, k] * (1 - white / F)
            P[k] = T[t, k] * K[t, k] * white + share[k] * (1 - T[t, k] ** 2)
            root[t, k] = 1 / np.sqrt(F)
            determinant[k] *= F
        # Logarithms are slow, and a product of 32 variances cannot underflow.
        if t % 32 == 31 or t == n - 1:
            for k in range(m):
                log_determinant[k] += np.log(determinant[k])
                determinant[k] = 1
    return T, K, root, log_determinant


@compiled
def _same(lags: np.ndarray, s: int) -> bool:
    """Tell whether series ``s`` has the lags of the one before it, and so its gains."""
    differences = 0
    for t in range(lags.shape[1]):
        differences += lags[s, t] != lags[s - 1, t]
    return differences == 0


@compiled
def _innovations(
    column: np.ndarray,
    spread: np.ndarray,
    T: np.ndarray,
    K: np.ndarray,
    root: np.ndarray,
    white: np.ndarray,
) -> None:
    """Fill ``white`` by (step, model) with the standardised innovations v/√F of one column."""
    state = np.zeros(T.shape[1])
    for t in range(len(column)):
        value = column[t] / spread[t]
        for k in range(T.shape[1]):
            v = value - state[k]
            state[k] = T[t, k] * state[k] + K[t, k] * v
            white[t, k] = v * root[t, k]


@compiled
def whiten(
    columns: np.ndarray, lags: np.ndarray, spread: np.ndarray, phi: np.ndarray, share: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return L⁻¹D⁻¹ times each column, where V = LL', and log det V by (series, model)."""
    n_series, q, n = columns.shape
    white, log_determinants = np.empty((n_series, q, n, len(phi))), np.empty((n_series, len(phi)))
    for s in range(n_series):
        T, K, root, log_determinant = _gains(lags[s], phi, share)
        for k in range(len(phi)):
            log_determinants[s, k] = log_determinant[k]
        for j in range(q):
            _innovations(columns[s, j], spread[s], T, K, root, white[s, j])
    return white, log_determinants


@compiled
def cross_products(
    columns: np.ndarray, lags: np.ndarray, spread: np.ndarray, phi: np.ndarray, share: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return Z'(DVD)⁻¹Z by (series, column, column, model), and log det V by (series, model).

    Only the lower triangle is filled.
    """
    (n_series, q, n), m = columns.shape, len(phi)
    products, log_determinants = np.zeros((n_series, q, q, m)), np.empty((n_series, m))
    # Several steps are taken in each row, because a loop over the models alone is too short to be
    # fast. The steps past the last stay 0.
    white, sums = np.zeros((q, -(-n // _AT_ONCE) * _AT_ONCE, m)), np.empty(_AT_ONCE * m)
    rows = white.reshape(q, -1, _AT_ONCE * m)
    T, K, root, log_determinant = _gains(lags[0], phi, share)
    for s in range(n_series):
        if s > 0 and not _same(lags, s):
            T, K, root, log_determinant = _gains(lags[s], phi, share)
        for k in range(m):
            log_determinants[s, k] = log_determinant[k]
        for j in range(q):
            _innovations(columns[s, j], spread[s], T, K, root, white[j])
            for i in range(j + 1):
                sums.fill(0)
                for row in range(rows.shape[1]):
                    for place in range(len(sums)):
                        sums[place] += rows[j, row, place] * rows[i, row, place]
                for step in range(_AT_ONCE):
                    for k in range(m):
                        products[s, j, i, k] += sums[step * m + k]
    return products, log_determinants


@compiled
def _cholesky(products: np.ndarray, order: np.ndarray, least: np.ndarray, L: np.ndarray) -> None:
    """Fill ``L`` by (row, column, model) with the Cholesky factor of the columns in ``order``.

    ``products`` are those of one series. A column whose squares, beyond those before it, are at
    most ``least`` is left out: its column of the factor is 0.
    """
    m = products.shape[-1]
    left, inverse = np.empty(m), np.empty(m)
    for j in range(len(order)):
        for i in range(j, len(order)):
            row, column = max(order[i], order[j]), min(order[i], order[j])
            for k in range(m):
                left[k] = products[row, column, k]
            for before in range(j):
                for k in range(m):
                    left[k] -= L[i, before, k] * L[j, before, k]
            if i == j:
                for k in range(m):
                    inverse[k] = 1 / np.sqrt(left[k]) if left[k] > least[j] else 0.0
            for k in range(m):
                L[i, j, k] = left[k] * inverse[k]


@compiled
def fit_in_turn(
    products: np.ndarray, order: np.ndarray, least: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Fit the columns in ``order`` one after another to the last of them, which is y.

    Returns by (series, column, model) each one's length beyond the earlier ones, and its product
    with y at unit length. These are the diagonal and the last row of the Cholesky factor, for which
    ``least`` is by (series, column).
    """
    n_series, p, m = len(products), len(order) - 1, products.shape[-1]
    lengths, scores, L = (
        np.empty((n_series, p, m)),
        np.empty((n_series, p, m)),
        np.empty((p + 1, p + 1, m)),
    )
    for s in range(n_series):
        _cholesky(products[s], order, least[s], L)
        for j in range(p):
            for k in range(m):
                lengths[s, j, k], scores[s, j, k] = L[j, j, k], L[p, j, k]
    return lengths, scores


@compiled
def variance_of_sum(
    weights: np.ndarray, lags: np.ndarray, spread: np.ndarray, phi: np.ndarray, share: np.ndarray
) -> np.ndarray:
    """Return c'DVDc by (series, model), for ``weights`` c by (series, step)."""
    (n_series, n), m = weights.shape, len(phi)
    variance, T = np.zeros((n_series, m)), np.empty((n, m))
    for s in range(n_series):
        if s == 0 or not _same(lags, s):
            _decay(lags[s], phi, T)
        earlier = np.zeros(m)  # The sum of the earlier weights, each times φ^lag.
        for t in range(n):
            c = weights[s, t] * spread[s, t]
            for k in range(m):
                variance[s, k] += c * (c + 2 * share[k] * earlier[k])
                earlier[k] = T[t, k] * (earlier[k] + c)
    return variance


@compiled
def loadings(
    weights: np.ndarray, lags: np.ndarray, spread: np.ndarray, phi: np.ndarray, share: np.ndarray
) -> np.ndarray:
    """Return L'Dc by (series, step, model): the sum c'ε as one of standardised innovations."""
    (n_series, n), m = weights.shape, len(phi)
    result = np.empty((n_series, n, m))
    for s in range(n_series):
        T, K, root, _ = _gains(lags[s], phi, share)
        later = np.zeros(m)  # The sum of the later weights, each times φ^lag from the next step.
        for t in range(n - 1, -1, -1):
            c = weights[s, t] * spread[s, t]
            for k in range(m):
                result[s, t, k] = (c + K[t, k] * later[k]) / root[t, k]
                later[k] = c + T[t, k] * later[k]
    return result


@compiled
def _products_with_changes(
    white: np.ndarray,
    spread: np.ndarray,
    intervals: np.ndarray,
    T: np.ndarray,
    K: np.ndarray,
    root: np.ndarray,
    products: np.ndarray,
) -> None:
    """Fill ``products`` by (date, model) with x'(DVD)⁻¹z, for a change x at each date.

    ``white`` holds the standardised innovations of z. The smoother gives u = V⁻¹D⁻¹z from the last
    step back. A step's product is the sum of D⁻¹u from its date on. A hinge is a sum of the later
    steps, each times an interval of time; without ``intervals`` the change is a step.
    """
    n, m = white.shape
    r, of_step, of_hinge = np.zeros(m), np.zeros(m), np.zeros(m)
    is_hinge = len(intervals) > 0
    for t in range(n - 1, -1, -1):
        x, interval = 1 / spread[t], intervals[t] if is_hinge else 0.0
        for k in range(m):
            u = white[t, k] * root[t, k] - K[t, k] * r[k]
            r[k] = u + T[t, k] * r[k]
            of_hinge[k] += interval * of_step[k]
            of_step[k] += x * u
            products[t, k] = of_hinge[k] if is_hinge else of_step[k]


@compiled
def _products_of_changes(
    spread: np.ndarray,
    intervals: np.ndarray,
    T: np.ndarray,
    K: np.ndarray,
    root: np.ndarray,
    own: np.ndarray,
    with_next: np.ndarray,
) -> None:
    """Fill by (date, model) x'(DVD)⁻¹x for a change x at each date, and its product with the next.

    Going back one date adds one value to a step s, and an interval times s to a hinge h. So the
    products ``ss``, ``sh`` and ``hh`` follow from those of the date after, with the smoother's
    variance N and its states ``rs`` and ``rh`` for these two columns (de Jong and Penzer 1998).
    """
    n, m = T.shape
    ss, sh, hh = np.zeros(m), np.zeros(m), np.zeros(m)
    rs, rh, N = np.zeros(m), np.zeros(m), np.zeros(m)
    is_hinge = len(intervals) > 0
    for t in range(n - 1, -1, -1):
        x = 1 / spread[t]
        if is_hinge:
            for k in range(m):
                with_next[t, k] = hh[k] + intervals[t] * sh[k]
                rh[k] += intervals[t] * rs[k]
                sh[k] += intervals[t] * ss[k]
                own[t, k] = hh[k] = with_next[t, k] + intervals[t] * sh[k]
                sh[k] -= x * K[t, k] * rh[k]
                rh[k] *= T[t, k] - K[t, k]
        for k in range(m):
            precision, L = root[t, k] ** 2, T[t, k] - K[t, k]
            value_with_later = -x * K[t, k] * rs[k]
            later = ss[k]
            ss[k] += 2 * value_with_later + x * x * (precision + K[t, k] ** 2 * N[k])
            rs[k] = L * rs[k] + x * (precision - L * K[t, k] * N[k])
            N[k] = precision + L * L * N[k]
            if not is_hinge:
                own[t, k], with_next[t, k] = ss[k], later + value_with_later


@compiled
def _take_out(along: np.ndarray, factor: np.ndarray, j: int) -> None:
    """Turn the dates' products with column j into those with what it adds to the earlier columns.

    ``along`` is by (column, date, model). This is forward substitution with the Cholesky
    ``factor``. The last column is y, which is not scaled to unit length.
    """
    (q, n, m), scale = along.shape, np.ones(along.shape[2])
    for k in range(m if j < q - 1 else 0):
        scale[k] = 1 / factor[j, j, k] if factor[j, j, k] > 0 else 0.0
    for t in range(n):
        for i in range(j):
            for k in range(m):
                along[j, t, k] -= factor[j, i, k] * along[i, t, k]
        for k in range(m):
            along[j, t, k] *= scale[k]


@compiled
def scan(
    columns: np.ndarray,
    products: np.ndarray,
    order: np.ndarray,
    least: np.ndarray,
    intervals: np.ndarray,
    lags: np.ndarray,
    spread: np.ndarray,
    phi: np.ndarray,
    share: np.ndarray,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the sums of equation (16) for a change x at each date, by (series, date, model).

    They are the squares (x'Qy)²/x'Qx that it explains, its information x'Qx, and its correlation
    with the next date's change. ``order`` picks the columns that Q takes out, and then y, as in
    :func:`fit_in_turn`. ``intervals`` by (series, step) are the times to the next step if x is a
    hinge, and are empty if it is a step.
    """
    (n_series, _, n), q, m = columns.shape, len(order), len(phi)
    explained, information = np.empty((n_series, n, m)), np.empty((n_series, n, m))
    correlation, white, along = np.empty((n_series, n, m)), np.empty((n, m)), np.empty((q, n, m))
    rounding, factor = np.empty(m), np.empty((q, q, m))
    T, K, root, _ = _gains(lags[0], phi, share)
    for s in range(n_series):
        if s > 0 and not _same(lags, s):
            T, K, root, _ = _gains(lags[s], phi, share)
        own, with_next = information[s], correlation[s]
        _products_of_changes(spread[s], intervals[s], T, K, root, own, with_next)
        _cholesky(products[s], order, least[s], factor)
        for j in range(q):
            _innovations(columns[s, order[j]], spread[s], T, K, root, white)
            _products_with_changes(white, spread[s], intervals[s], T, K, root, along[j])
            _take_out(along, factor, j)
        for t in range(n - 1, -1, -1):
            after = min(t + 1, n - 1)
            for k in range(m):
                rounding[k] = _PRECISION * own[t, k] + _TINY
            for j in range(q - 1):
                for k in range(m):
                    own[t, k] -= along[j, t, k] ** 2
                    with_next[t, k] -= along[j, t, k] * along[j, after, k]
            for k in range(m):
                own[t, k] = max(own[t, k], rounding[k])
                explained[s, t, k] = along[q - 1, t, k] ** 2 / own[t, k]
            for k in range(m):
                with_next[t, k] /= np.sqrt(own[t, k] * own[after, k])
    return explained, information, correlation
