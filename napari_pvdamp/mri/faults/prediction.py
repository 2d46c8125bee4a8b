"""What a sample should be, given its neighbours in all coils. It is SPIRiT's idea, for any mask."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

_PATCH_CENTRE = 4  # a sample's place among the nine of its 3 x 3 patch
_RIDGE = 1e-4  # of the mean variance, so that noise-free data can be inverted


def _patches(planes: np.ndarray) -> np.ndarray:
    """(ky, kx, place in the patch, coil) of (coil, ky, kx) planes."""
    windows = sliding_window_view(np.pad(planes, ((0, 0), (1, 1), (1, 1))), (3, 3), axis=(1, 2))
    return windows.transpose(1, 2, 3, 4, 0).reshape(*planes.shape[1:], 9, len(planes))


def _outer_sum(rows: np.ndarray) -> np.ndarray:
    """`rows.T @ rows.conj()`, from a real product, whose symmetry lets NumPy skip half of the work."""
    parts = rows.view(rows.real.dtype)
    sums = (parts.T @ parts).astype(np.float64)
    return sums[::2, ::2] + sums[1::2, 1::2] + 1j * (sums[1::2, ::2] - sums[::2, 1::2])


class NeighbourPrediction:
    """Takes 3 x 3 patches of (coil, ky, kx) k-space as Gaussian, and learns them where they are whole."""

    def __init__(self, kspace: np.ndarray, sampled: np.ndarray) -> None:
        self._all_values, self._all_known = _patches(kspace), _patches(sampled[None])[..., 0]
        self._values, self._known = self._all_values[sampled], self._all_known[sampled]
        whole = self._values[self._known.all(axis=1)].reshape(-1, 9 * len(kspace))
        self.is_learnt = len(whole) >= 2 * whole.shape[1]
        whole *= 1 / np.sqrt(np.vecdot(whole, whole).real)[:, None]  # or the peak would decide alone
        self._covariance = _outer_sum(whole)
        self._covariance += _RIDGE * self._covariance.diagonal().real.mean() * np.eye(whole.shape[1])

    def at(self, point: tuple[int, int]) -> np.ndarray:
        """The (coil,) values of a point that was not sampled."""
        values = self._all_values[point]
        known, own = (
            self._all_known[point].repeat(values.shape[1]),
            (np.arange(9) == _PATCH_CENTRE).repeat(values.shape[1]),
        )
        weights = np.linalg.solve(self._covariance[np.ix_(known, known)], values.ravel()[known])
        return self._covariance[np.ix_(own, known)] @ weights

    def errors(self) -> tuple[np.ndarray, np.ndarray]:
        """Each sample's (coil,) error of prediction, and that error's power over its variance."""
        coils = self._values.shape[2]
        errors, surprise = np.empty((len(self._known), coils), np.complex64), np.empty(len(self._known))
        patterns = self._known @ 2 ** np.arange(9)
        for pattern in np.unique(patterns):
            alike = np.flatnonzero(patterns == pattern)
            known = self._known[alike[0]]
            entries, is_own = known.repeat(coils), (np.flatnonzero(known) == _PATCH_CENTRE).repeat(coils)
            rows = np.linalg.solve(self._covariance[np.ix_(entries, entries)], np.eye(is_own.size)[:, is_own])
            weights = np.zeros((entries.size, coils), np.complex64)
            weights[entries] = rows.conj()
            scores = self._values[alike].reshape(len(alike), -1) @ weights
            errors[alike] = scores @ np.linalg.inv(rows[is_own]).T.astype(np.complex64)
            surprise[alike] = (errors[alike].conj() * scores).real.sum(axis=1)
        return errors, surprise
