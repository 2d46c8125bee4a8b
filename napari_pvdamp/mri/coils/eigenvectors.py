"""The leading eigenvectors of a matrix that varies smoothly from pixel to pixel."""

import numpy as np

from napari_pvdamp.mri.jit import kernel

_POWER_ITERATIONS = 24  # leaves 2e-4 of a second eigenvector whose eigenvalue is 0.7 of the first
_PIXELS_AT_ONCE = 512  # whose matrices stay in the cache


@kernel
def _power_iterate(matrix: np.ndarray, vector: np.ndarray, product: np.ndarray, gain: np.ndarray) -> None:
    """Iterate on (real or imaginary, coil, pixel) vectors in place. `gain` ends as 1 / the eigenvalue."""
    _, coils, pixels = vector.shape
    for _ in range(_POWER_ITERATIONS):
        for x in range(pixels):
            gain[x] = 1e-30
        for c in range(coils):
            for d in range(coils):
                for x in range(pixels):
                    a, b, u, v = matrix[0, c, d, x], matrix[1, c, d, x], vector[0, d, x], vector[1, d, x]
                    product[0, c, x] += a * u - b * v
                    product[1, c, x] += a * v + b * u
            for x in range(pixels):
                gain[x] += product[0, c, x] * product[0, c, x] + product[1, c, x] * product[1, c, x]
        for x in range(pixels):
            gain[x] = np.float32(1) / np.sqrt(gain[x])
        for row in range(2 * coils):
            part, c = row % 2, row // 2
            for x in range(pixels):
                vector[part, c, x], product[part, c, x] = product[part, c, x] * gain[x], 0


def leading_eigenvectors(
    lags: np.ndarray, along_y: np.ndarray, along_x: np.ndarray, maps: np.ndarray, eigenvalues: np.ndarray
) -> None:
    """Power iteration on (set, coil, y, x) `maps` in place, for the matrices of this Fourier series.

    The matrices are positive, so each map keeps the phase of its start. Where two eigenvalues are all but
    equal it also keeps its start's direction between them, and so stays as smooth as that.
    """
    sets, coils, height, width = maps.shape
    waves, step = np.vstack([along_x.real.T, along_x.imag.T]), max(_PIXELS_AT_ONCE // width, 1)
    terms = np.tensordot(along_y, lags, 1).transpose(2, 3, 0, 1)
    terms = np.stack(
        [np.concatenate(parts, -1) for parts in ((terms.real, -terms.imag), (terms.imag, terms.real))]
    )
    for rows in (slice(top, top + step) for top in range(0, height, step)):
        matrix = (terms[..., rows, :].reshape(-1, len(waves)) @ waves).reshape(2, coils, coils, -1)
        for which, own in enumerate(maps[:, :, rows]):
            vector = np.stack([own.real, own.imag]).reshape(2, coils, -1)
            _power_iterate(matrix, vector, np.zeros_like(vector), gain := np.empty_like(vector[0, 0]))
            own.real, own.imag = vector.reshape(2, *own.shape)
            eigenvalues[which, rows] = 1 / gain.reshape(-1, width)
            if which + 1 < sets:
                found, whole = own.reshape(coils, 1, -1), matrix[0] + 1j * matrix[1]
                whole -= found * (found.conj() * whole).sum(axis=0)
                matrix = np.stack([whole.real, whole.imag])
