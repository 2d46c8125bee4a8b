"""Damping, momentum and the Onsager correction are all one weighted sum, made here in one pass."""

import numpy as np

from napari_pvdamp.mri.jit import kernel


@kernel
def _blend(new: np.ndarray, old: np.ndarray, shares: np.ndarray, edges: np.ndarray, out: np.ndarray) -> None:
    for part in range(shares.size):
        first, share = 2 * edges[part], shares[part]
        towards, start, target = new[first:], old[first:], out[first : 2 * edges[part + 1]]
        for j in range(target.size):
            target[j] = start[j] + share * (towards[j] - start[j])


def blend(
    new: np.ndarray, old: np.ndarray, share: float | np.ndarray, edges: np.ndarray | None = None
) -> np.ndarray:
    """old + share (new - old), of complex arrays. With `edges`, each subband has its own share."""
    out = np.empty(new.shape, np.complex64)
    flat = [np.ascontiguousarray(each, np.complex64).reshape(-1).view(np.float32) for each in (new, old, out)]
    shares = np.array(share, np.float32, ndmin=1)
    _blend(*flat[:2], shares, np.array([0, new.size]) if edges is None else edges, flat[2])
    return out
