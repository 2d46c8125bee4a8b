"""Weights for samples off the grid."""

import numpy as np

from napari_pvdamp.mri.trajectories.nufft import Nufft

_ITERATIONS, _ITERATIONS_FROM_A_START = 8, 3
_LANCZOS_STEPS, _NORM_MARGIN = 12, 1.03  # so many steps come within 2 % of the norm
_RING_WIDTH = 2  # cycles per field of view


def averaging_weights(
    points: np.ndarray, shape: tuple[int, ...], start: np.ndarray | None = None
) -> np.ndarray:
    """Pipe and Menon's iteration (MRM 1999), under the squared Dirichlet kernel of the field of view.

    Samples that crowd together share a weight of 1, and a lone one has it all. So F^H W F is close to a
    projection, as under a mask. Full density compensation would amplify noise.
    """
    transform = Nufft(2 * points, (2 * shape[0], 2 * shape[1]))
    kernel = 4 * np.outer(*(1 - np.abs(np.arange(-side, side)) / side for side in shape)).astype(np.float32)
    weights = np.ones(len(points), np.float32) if start is None else start
    for _ in range(_ITERATIONS if start is None else _ITERATIONS_FROM_A_START):
        weights = weights / np.maximum(transform.forward(kernel * transform.adjoint(weights)).real, weights)
    return weights


def squared_norm(points: np.ndarray, shape: tuple[int, ...], weights: np.ndarray) -> float:
    """A bound on the largest eigenvalue of F^H W F, by Lanczos' iteration."""
    transform = Nufft(points, shape)
    vector = np.random.default_rng(0).standard_normal((*shape, 2), np.float32).view(np.complex64)[..., 0]
    vector, previous = vector / np.sqrt(np.square(np.abs(vector)).sum()), 0 * vector
    diagonal, beside = list[float](), [0.0]
    while len(diagonal) < _LANCZOS_STEPS:
        product = transform.adjoint(weights * transform.forward(vector))
        diagonal.append(float((vector.conj() * product).real.sum()))
        product -= diagonal[-1] * vector + beside[-1] * previous
        beside.append(float(np.sqrt(np.square(np.abs(product)).sum())))
        if beside[-1] < 1e-3:
            break
        vector, previous = product / beside[-1], vector
    return _NORM_MARGIN * float(np.linalg.eigvalsh(np.diag(diagonal) + np.diag(beside[1:-1], -1))[-1])


def coverage(radii: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """The share of each sample's ring of k-space that the samples determine: the p of a mask."""
    count = max(int(radii.max() / _RING_WIDTH), 1)
    edges = np.linspace(0, radii.max() + 0.5, count + 1)
    shares = np.histogram(radii, edges, weights=weights)[0] / np.diff(np.pi * edges**2)
    middles = (edges[1:] + edges[:-1]) / 2
    return np.interp(radii, middles[shares > 0], np.minimum(shares[shares > 0], 1)).astype(np.float32)
