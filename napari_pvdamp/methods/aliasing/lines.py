"""Line 5 of Algorithm 1 for 2-D scans, whose whole lines are drawn independently."""

import numpy as np
import scipy

from napari_pvdamp.methods.aliasing.points import PointAliasing
from napari_pvdamp.methods.problem import Problem
from napari_pvdamp.mri.basis import Basis
from napari_pvdamp.mri.sampling.grid import on_grid

_GROUPS = 12  # of lines, each of which costs an adjoint
_SIGMA = 1  # coefficients. A subband has too few lines for each place to stand alone.


class LineAliasing:
    """τ_j = Σ_l (1 - p_l) / p_l² |(Ψ Aᴴ z_l)_j|² + noise, where z_l is the residual on the sampled line l.

    A line's aliasing stays at its place along the readout. Lines that lie far apart share one transform,
    under random signs that make their cross terms vanish on average. `points` gives the noise.
    """

    is_local = True  # τ follows the object along the readout

    def __init__(self, problem: Problem, basis: Basis, axis: int, points: PointAliasing) -> None:
        grid = on_grid(problem.sampling, "The model of the aliasing")
        p, lines = grid.probabilities, grid.points[axis]
        rank = np.searchsorted(np.unique(lines[p < 1]), lines)
        signs = np.random.default_rng([0, 6]).choice((-1, 1), grid.shape[axis])[lines]
        weights = (signs * np.sqrt(1 - p) / p).astype(np.float32)
        self._groups = [weights * (rank % _GROUPS == group) for group in range(_GROUPS)]
        self._encoding, self._basis = problem.encoding, basis
        self._noise = points.variance(np.zeros_like(problem.samples))

    def variance(self, residual: np.ndarray) -> np.ndarray:
        tau = np.zeros(self._basis.size, np.float32)
        for weights in self._groups:
            tau += np.square(np.abs(self._basis.forward(self._encoding.adjoint(residual, weights))))
        for band in self._basis.bands:
            plane = tau[band.span].reshape(band.shape)
            scipy.ndimage.gaussian_filter(plane, _SIGMA, output=plane, mode="wrap")
        return tau + self._noise
