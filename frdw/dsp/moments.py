"""The covariances of many overlapping windows, and their logarithms, without a pass over each."""

from itertools import combinations

import numpy as np

from frdw.dsp.arrays import FloatArray, IntArray
from frdw.dsp.features import tangent_vectors

_LARGEST_BY_ROTATION = 4
_MOST_SWEEPS = 10


def prefix_moments(signal: FloatArray, lengths: IntArray) -> FloatArray:
    """`covariance` of each prefix of (..., n, n_times): (n_lengths, ..., n, n)."""
    pieces = np.split(signal[..., : lengths[-1]].astype(np.float64), lengths[:-1], axis=-1)
    sums = np.cumsum([piece @ piece.mT for piece in pieces], axis=0)
    return sums / lengths.reshape(-1, *[1] * signal.ndim)


def ramped_moments(
    signal: FloatArray, starts: IntArray, n_seen: IntArray, n_rising: float
) -> FloatArray:
    """Of windows in (..., n, n_times), whose sample t weighs min(1, (t + 1) / n_rising).

    Gives (n_windows, ..., n, n), from two running sums of the samples' products.
    """
    n, n_times = signal.shape[-2:]
    rows, columns = np.triu_indices(n)
    samples = signal.astype(np.float64)
    products = (samples[..., rows, :] * samples[..., columns, :]).reshape(-1, n_times)
    # As the parts of complex numbers, both sums take the time of one.
    both = np.zeros((len(products), n_times + 1), dtype=np.complex128)
    both.real[:, 1:] = products
    np.multiply(products, np.arange(1.0, n_times + 1), out=both.imag[:, 1:])
    both.cumsum(axis=1, out=both)
    plain, timed = both.real.T, both.imag.T
    risen = starts + np.minimum(n_seen, int(n_rising))
    ramp = timed[risen] - timed[starts] - starts[:, None] * (plain[risen] - plain[starts])
    sums = (ramp / n_rising + plain[starts + n_seen] - plain[risen]) / n_seen[:, None]
    place = np.empty((n, n), dtype=np.int64)
    place[rows, columns] = place[columns, rows] = np.arange(len(rows))
    return sums.reshape(len(starts), *signal.shape[:-2], -1)[..., place]


def many_tangent_vectors(moments: FloatArray, dtype: type[np.floating] = np.float64) -> FloatArray:
    """`tangent_vectors` of thousands of small, shrunk matrices, to the precision of `dtype`.

    LAPACK takes them one by one. Jacobi's rotations take an entry of all of them at a time.
    """
    if (n := moments.shape[-1]) > _LARGEST_BY_ROTATION:
        return tangent_vectors(moments)
    a = np.array(moments.reshape(-1, n, n).transpose(1, 2, 0), dtype=dtype, order="C")
    vectors = np.tile(np.eye(n, dtype=dtype)[..., None], a.shape[-1])  # one to a row
    pairs, small = list(combinations(range(n), 2)), np.finfo(dtype).resolution * np.trace(a)
    for _ in range(_MOST_SWEEPS):
        if all((np.abs(a[pair]) <= small).all() for pair in pairs):
            break
        for p, q in pairs:
            half = (a[q, q] - a[p, p]) / 2
            tan = a[p, q] / (half + np.copysign(np.sqrt(half**2 + a[p, q] ** 2) + 1e-30, half))
            cos = 1 / np.sqrt(1 + tan**2)
            sin, shift = tan * cos, tan * a[p, q]
            a[p, p] -= shift
            a[q, q] += shift
            a[p, q] = 0
            for r in set(range(n)) - {p, q}:  # only the upper triangle is kept
                _rotate(a[min(r, p), max(r, p)], a[min(r, q), max(r, q)], cos, sin)
            _rotate(vectors[p], vectors[q], cos, sin)
    scaled = vectors * np.log(np.maximum(np.diagonal(a).T, 1e-10))[:, None]
    entries = [
        (scaled[:, i] * vectors[:, j]).sum(axis=0) * (1 if i == j else 2**0.5)
        for i, j in zip(*np.triu_indices(n), strict=True)
    ]
    return np.stack(entries, axis=-1, dtype=np.float64).reshape(*moments.shape[:-2], -1)


def _rotate(first: FloatArray, second: FloatArray, cos: FloatArray, sin: FloatArray) -> None:
    from_first = sin * first
    first *= cos
    first -= sin * second
    second *= cos
    second += from_first
