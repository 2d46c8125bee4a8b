"""Line 5 of Algorithm 1, for points that are drawn independently."""

from collections.abc import Callable
from functools import partial
from itertools import pairwise

import numpy as np

from napari_pvdamp.methods.problem import Problem
from napari_pvdamp.mri.jit import kernel, times
from napari_pvdamp.mri.sampling.grid import on_grid
from napari_pvdamp.mri.threads import share_work

_BLOCK = 1024  # points handled at once, few enough to stay in the cache


@kernel
def _weighted_outer_sums(
    residual: np.ndarray, weights: np.ndarray, sums: np.ndarray, start: int, stop: int
) -> None:
    """sums[block, band, c, d] = Σ_i weights[band, i] z_ci conj(z_di) over the block's points, for d <= c."""
    coils = residual.shape[0]
    real, imaginary = np.empty((coils, _BLOCK), np.float32), np.empty((coils, _BLOCK), np.float32)
    product_real, product_imaginary = np.empty(_BLOCK, np.float32), np.empty(_BLOCK, np.float32)
    for block in range(start, stop):
        first = block * _BLOCK
        count = min(_BLOCK, residual.shape[1] - first)
        for c in range(coils):
            source = residual[c, first:]
            for i in range(count):
                real[c, i], imaginary[c, i] = source[i].real, source[i].imag
        for c in range(coils):
            for d in range(c + 1):
                for i in range(count):
                    product_real[i] = real[c, i] * real[d, i] + imaginary[c, i] * imaginary[d, i]
                    product_imaginary[i] = imaginary[c, i] * real[d, i] - real[c, i] * imaginary[d, i]
                # The three detail subbands of a level share one pass; the approximation takes one alone.
                for band in range(-2, weights.shape[0], 3):
                    p, q, r = max(band, 0), max(band + 1, 0), band + 2
                    p_real = p_imaginary = q_real = q_imaginary = r_real = r_imaginary = np.float32(0)
                    for i in range(np.uint64(count)):
                        x, y, point = product_real[i], product_imaginary[i], np.uint64(first) + i
                        p_real, p_imaginary = (
                            p_real + weights[p, point] * x,
                            p_imaginary + weights[p, point] * y,
                        )
                        q_real, q_imaginary = (
                            q_real + weights[q, point] * x,
                            q_imaginary + weights[q, point] * y,
                        )
                        r_real, r_imaginary = (
                            r_real + weights[r, point] * x,
                            r_imaginary + weights[r, point] * y,
                        )
                    sums[block, p, c, d] = complex(p_real, p_imaginary)
                    sums[block, q, c, d] = complex(q_real, q_imaginary)
                    sums[block, r, c, d] = complex(r_real, r_imaginary)


@kernel
def _quadratic_forms(
    xi: np.ndarray, matrices: np.ndarray, blocks: np.ndarray, tau: np.ndarray, start: int, stop: int
) -> None:
    """tau_j = Re ξ_j^H matrices[band of j] ξ_j, from lower triangles of even size, 2 x 2 at a time."""
    real, imaginary, coils, size = xi[0].reshape(-1), xi[1].reshape(-1), xi.shape[1], xi.shape[2]
    for block in range(start, stop):
        matrix, first = matrices[blocks[block, 0]], blocks[block, 1]
        total = tau[first : blocks[block, 2]]
        total[:] = 0
        for c in range(0, coils, 2):
            for d in range(0, c + 1, 2):
                c0, c1 = np.uint64(c * size + first), np.uint64(min(c + 1, coils - 1) * size + first)
                d0, d1 = np.uint64(d * size + first), np.uint64(min(d + 1, coils - 1) * size + first)
                m00, m01, m10, m11 = matrix[c, d], matrix[c, d + 1], matrix[c + 1, d], matrix[c + 1, d + 1]
                for j in range(np.uint64(total.size)):
                    u = np.complex64(complex(real[d0 + j], imaginary[d0 + j]))
                    v = np.complex64(complex(real[d1 + j], imaginary[d1 + j]))
                    a, b = times(m00, u) + times(m01, v), times(m10, u) + times(m11, v)
                    total[j] += (
                        real[c0 + j] * a.real
                        + imaginary[c0 + j] * a.imag
                        + (real[c1 + j] * b.real + imaginary[c1 + j] * b.imag)
                    )
        for j in range(total.size):
            total[j] = max(total[j], np.float32(0))


class PointAliasing:
    """τ_j = ξ_j^H ( Σ_i |Ψ̂_ji|² [ (1 - p_i) / p_i z_i z_i^H + Σ_ε ] m_i / p_i ) ξ_j, for any bank of filters.

    `spectra` is |Ψ̂|² as (band, sample). `xi` is (real or imaginary, coil, coefficient),
    and `edges` cut its coefficients into bands, set after set.
    """

    is_local = False  # τ varies within a band only as the maps do

    def __init__(self, problem: Problem, spectra: np.ndarray, xi: np.ndarray, edges: np.ndarray) -> None:
        grid = on_grid(problem.sampling, "The model of the aliasing")
        p = grid.probabilities
        spectra = spectra / p
        self._weights = spectra * ((1 - p) / p)
        covariance = problem.noise_covariance
        self._noise = 0 if covariance is None else spectra.sum(axis=1)[:, None, None] * covariance
        coils = len(problem.samples)
        self._triangle = 2 * np.tri(coils) - np.eye(coils)  # an entry under the diagonal stands for two
        self._xi = xi
        self._blocks = np.array(
            [
                (index % len(spectra), first, min(first + _BLOCK, stop))
                for index, (start, stop) in enumerate(pairwise(edges.tolist()))
                for first in range(start, stop, _BLOCK)
            ]
        )

    def variance(self, residual: np.ndarray) -> np.ndarray:
        (coils, points), size = residual.shape, self._xi[0].size
        sums = np.zeros((-(-points // _BLOCK), len(self._weights), coils, coils), np.complex64)
        share_work(partial(_weighted_outer_sums, residual, self._weights, sums), len(sums), size)
        matrices = np.zeros((len(self._weights), coils + coils % 2, coils + coils % 2), np.complex64)
        matrices[:, :coils, :coils] = (sums.sum(axis=0) + self._noise) * self._triangle
        tau = np.empty(self._xi.shape[2], np.float32)
        share_work(partial(_quadratic_forms, self._xi, matrices, self._blocks, tau), len(self._blocks), size)
        return tau


def at_samples(problem: Problem, factor: Callable[[int], np.ndarray]) -> np.ndarray:
    """Multiply separable spectra out to (band, sample), from each axis's (band, frequency) factor."""
    ky, kx = on_grid(problem.sampling, "The model of the aliasing").points
    return factor(0).take(ky, 1) * factor(1).take(kx, 1)
