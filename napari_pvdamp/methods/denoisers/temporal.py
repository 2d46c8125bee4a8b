"""The prior of a series. Three kinds of shrinkage take turns, one at each step of the descent.

- Runs of 3 frames in a cosine basis suit motion, which is local in time.
- Runs of 16 in their own principal components suit uptake and decay, which many pixels share.
- The same runs, block by block, have a low rank where few tissues meet.

The first two shrink each component as refined shrinks an image. The cuts between runs move at each step, and
no run wraps round, so neither end of the series is taken to be like the other.
"""

from collections.abc import Callable
from itertools import pairwise

import numpy as np

from napari_pvdamp.methods.denoisers.local_shrinkage import shrink, smooth_phase
from napari_pvdamp.mri.threads import each_in_parallel, single_threaded_blas

_SHORT_RUN, _LONG_RUN = 3, 16  # frames. Longer runs gained nothing, and cost by their square.
_BLOCK = 8  # pixels a side
_BLOCK_STRENGTH = 2  # over the components'; a block's singular values are less noisy
_SHRINKAGE_POWER = 7 / 8  # as in local_shrinkage


def _mixed(matrix: np.ndarray, frames: np.ndarray) -> np.ndarray:
    """Mix complex (frame, ky, kx) images by a real matrix."""
    parts = np.ascontiguousarray(frames).reshape(len(frames), -1).view(np.float32)
    return (matrix.astype(np.float32) @ parts).view(np.complex64).reshape(frames.shape)


def _cosine_basis(frames: np.ndarray) -> np.ndarray:
    basis = np.cos(np.pi * np.outer(np.arange(len(frames)), np.arange(len(frames)) + 0.5) / len(frames))
    return basis / np.linalg.norm(basis, axis=1, keepdims=True)


def _principal_basis(frames: np.ndarray) -> np.ndarray:
    real = np.ascontiguousarray(frames.real).reshape(len(frames), -1)
    return np.linalg.eigh(real @ real.T)[1].T


def _shrink_components(
    frames: np.ndarray, runs: list[slice], basis_of: Callable[[np.ndarray], np.ndarray], strength: float
) -> np.ndarray:
    bases, no_phase = [basis_of(frames[run]) for run in runs], np.ones(frames.shape[1:], np.complex64)
    components = [each for basis, run in zip(bases, runs, strict=True) for each in _mixed(basis, frames[run])]
    shrunk = np.stack(
        each_in_parallel(lambda number: shrink(components[number], no_phase, strength), len(frames))
    )
    return np.concatenate([_mixed(basis.T, shrunk[run]) for basis, run in zip(bases, runs, strict=True)])


def _shrink_blocks(frames: np.ndarray, offsets: np.ndarray, strength: float) -> np.ndarray:
    """Shrink each block's singular values, with the blocks' corners moved by `offsets`."""
    count, height, width = frames.shape
    top, left = offsets
    padded = np.pad(frames, ((0, 0), (top, -(height + top) % _BLOCK), (left, -(width + left) % _BLOCK)))
    rows = padded.reshape(count, -1, _BLOCK, padded.shape[2] // _BLOCK, _BLOCK).transpose(1, 3, 0, 2, 4)

    def shrink_row(number: int) -> None:
        blocks = rows[number].reshape(-1, count, _BLOCK**2)
        power, vectors = np.linalg.eigh(blocks @ blocks.conj().swapaxes(1, 2))
        excess = (np.maximum(power, 0) / (_BLOCK * strength) ** 2) ** _SHRINKAGE_POWER
        gains = (vectors * (excess / (1 + excess))[:, None]) @ vectors.conj().swapaxes(1, 2)
        rows[number] = (gains @ blocks).reshape(rows[number].shape)

    each_in_parallel(shrink_row, len(rows))
    return padded[:, top : top + height, left : left + width]


class TemporalPrior:
    """A `Prior` for (frame, set, ky, kx) images. Each solution needs its own, as it counts the steps."""

    def __init__(self) -> None:
        self._steps, self._random = 0, np.random.default_rng(0)

    def _runs(self, count: int, length: int) -> list[slice]:
        if count <= length == _LONG_RUN:
            return [slice(0, count)]
        cuts = sorted({0, count, *range(int(self._random.integers(length)), count, length)})
        return [slice(*pair) for pair in pairwise(cuts)]

    def _shrink(self, frames: np.ndarray, phases: np.ndarray, strength: float) -> np.ndarray:
        if (turn := self._steps % 3) == 0:
            runs, offsets = self._runs(len(frames), _LONG_RUN), self._random.integers(_BLOCK, size=2)
            return np.concatenate(
                [_shrink_blocks(frames[run], offsets, _BLOCK_STRENGTH * strength) for run in runs]
            )
        length, basis_of = (_SHORT_RUN, _cosine_basis) if turn == 1 else (_LONG_RUN, _principal_basis)
        return phases * _shrink_components(
            frames * phases.conj(), self._runs(len(frames), length), basis_of, strength
        )

    def __call__(self, estimate: np.ndarray) -> Callable[[np.ndarray, float], np.ndarray]:
        planes = estimate.reshape(-1, *estimate.shape[-2:])
        phases = np.reshape(
            each_in_parallel(lambda number: smooth_phase(planes[number]), len(planes)), estimate.shape
        )

        def shrink_each_set(images: np.ndarray, strength: float) -> np.ndarray:
            self._steps += 1
            with single_threaded_blas():
                sets = [
                    self._shrink(images[:, which], phases[:, which], float(strength))
                    for which in range(images.shape[1])
                ]
            return np.stack(sets, axis=1)

        return shrink_each_set
