"""A denoiser that mixes neighbourhood-aware shrinkers, with weights that minimise cSURE in each subband.

Each shrinker multiplies r_j by u² / (u² + 1), where u is a local energy over a multiple of τ_j.
cSURE is quadratic in the weights of their sum, so one small least-squares problem finds the best
(SURE-LET: Blu and Luisier 2007).
"""

import numpy as np
import scipy

from napari_pvdamp.mri.wavelets import Subband

# By the side of a neighbourhood: the multiples of τ at which its shrinkers halve a coefficient.
_KNEES = {1: (6,), 3: (2, 6), 5: (2,)}
_RIDGE = 0.05  # of the subband's whole variance


def _local_mean(power: np.ndarray, side: int) -> np.ndarray:
    return np.maximum(scipy.ndimage.uniform_filter(power, side, mode="wrap"), 0)


def shrink_band(band: Subband, r: np.ndarray, tau: np.ndarray) -> tuple[np.ndarray, float]:
    from scipy.optimize import nnls  # slow to import, and needed by nothing else

    power = np.abs(r.reshape(band.shape)) ** 2
    own = power.ravel()
    noise = np.maximum(tau, 1e-6 * tau.mean())
    gains, slopes = [np.ones_like(own)], [np.ones_like(own)]
    for side, knees in _KNEES.items():
        energy = own if side == 1 else _local_mean(power, side).ravel()
        for knee in knees:
            u = energy / (knee * noise)
            gain = u**2 / (1 + u**2)
            gains.append(gain)
            # r_j is one of the side² terms of its own neighbourhood's energy.
            slopes.append(gain + own / (side**2 * knee * noise) * 2 * u / (1 + u**2) ** 2)
    basis, slope = np.array(gains, np.float64), np.array(slopes, np.float64)
    # The shrinkers are much alike. Without the ridge and the sign constraint, large opposing weights fit
    # the errors of τ, and P-VDAMP stops early or drifts.
    ridge = np.diag(_RIDGE * tau.sum() * np.r_[0, np.ones(len(basis) - 1)] + 1e-30)
    root = np.linalg.cholesky((basis * own) @ basis.T + ridge)
    weights, _ = nnls(root.T, np.linalg.solve(root, basis @ own - slope @ tau))
    # Weighting by τ leaves out padding and cropped maps, where the fit says nothing about the slope.
    return r * (weights @ basis), float(np.average(weights @ slope, weights=tau))
