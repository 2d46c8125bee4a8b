"""The leading eigenvectors of a matrix that varies smoothly from pixel to pixel."""

import numpy as np

from napari_pvdamp.mri.jit import helper, inlined, kernel

_POWER_ITERATIONS = 24  # leaves 2e-4 of a second eigenvector whose eigenvalue is 0.7 of the first


@inlined
def _add_product(
    real: np.ndarray, imaginary: np.ndarray, a: np.ndarray, b: np.ndarray, c: np.ndarray, d: np.ndarray
) -> None:
    for x in range(real.size):
        real[x] += a[x] * c[x] - b[x] * d[x]
        imaginary[x] += a[x] * d[x] + b[x] * c[x]


@helper
def _project_out(known: np.ndarray, vector: np.ndarray) -> None:
    """vector -= known (known^H vector), for a row of (real or imaginary, coil, x) vectors."""
    overlap = np.zeros((2, vector.shape[2]), np.float32)
    for c in range(vector.shape[1]):
        _add_product(overlap[0], overlap[1], -known[0, c], known[1, c], vector[0, c], vector[1, c])
    for c in range(vector.shape[1]):
        _add_product(vector[0, c], vector[1, c], known[0, c], known[1, c], overlap[0], overlap[1])


@helper
def _matrices_of_row(lags: np.ndarray, along_y: np.ndarray, along_x: np.ndarray, matrix: np.ndarray) -> None:
    for c in range(lags.shape[2]):
        for d in range(lags.shape[3]):
            real, imaginary = matrix[0, c, d], matrix[1, c, d]
            real[:], imaginary[:] = 0, 0
            for u in range(lags.shape[1]):
                term, cosine, sine = np.complex64(0), along_x[0, u], along_x[1, u]
                for v in range(lags.shape[0]):
                    term += lags[v, u, c, d] * along_y[v]
                for x in range(real.size):
                    real[x] += term.real * cosine[x] - term.imag * sine[x]
                    imaginary[x] += term.real * sine[x] + term.imag * cosine[x]


@kernel
def leading_eigenvectors(
    lags: np.ndarray,
    along_y: np.ndarray,
    along_x: np.ndarray,
    maps: np.ndarray,
    eigenvalues: np.ndarray,
    top: int,
    start: int,
    stop: int,
) -> None:
    """Power iteration on `maps` (set, coil, y, x) in place, for a whole row of pixels at once.

    The matrices are positive, so each map keeps the phase of its start. Where two eigenvalues are all but
    equal it also keeps its start's direction between them, and so stays as smooth as that.
    """
    sets, coils, _, width = maps.shape
    matrix, vectors = (
        np.empty((2, coils, coils, width), np.float32),
        np.empty((sets, 2, coils, width), np.float32),
    )
    product, norm = np.empty((2, coils, width), np.float32), np.empty(width, np.float32)
    for y in range(top + start, top + stop):
        _matrices_of_row(lags, along_y[y], along_x, matrix)
        for which in range(sets):
            vector, row = vectors[which], maps[which, :, y]
            for c in range(coils):
                for x in range(width):
                    vector[0, c, x], vector[1, c, x] = row[c, x].real, row[c, x].imag
            for _ in range(_POWER_ITERATIONS):
                product[:], norm[:] = 0, 1e-30
                for c in range(coils):
                    real, imaginary = product[0, c], product[1, c]
                    for d in range(coils):
                        _add_product(
                            real, imaginary, matrix[0, c, d], matrix[1, c, d], vector[0, d], vector[1, d]
                        )
                for earlier in range(which):
                    _project_out(vectors[earlier], product)
                for c in range(coils):
                    for x in range(width):
                        norm[x] += product[0, c, x] ** 2 + product[1, c, x] ** 2
                for x in range(width):
                    norm[x] = np.float32(1) / np.sqrt(norm[x])
                for c in range(coils):
                    for x in range(width):
                        vector[0, c, x], vector[1, c, x] = (
                            product[0, c, x] * norm[x],
                            product[1, c, x] * norm[x],
                        )
            for x in range(width):
                eigenvalues[which, y, x] = 1 / norm[x]
                for c in range(coils):
                    row[c, x] = complex(vector[0, c, x], vector[1, c, x])
