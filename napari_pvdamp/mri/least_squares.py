"""Linear least squares, by conjugate gradients."""

from collections.abc import Callable, Iterator
from itertools import islice

import numpy as np

from napari_pvdamp.mri.nmse import energy
from napari_pvdamp.mri.sampling.interface import Encoding

Operator = Callable[[np.ndarray], np.ndarray]

_ROUND_OFF = 1e-10  # of the first residual's energy


def conjugate_gradient_steps(
    normal: Operator, target: np.ndarray, ridge: float = 0
) -> Iterator[tuple[np.ndarray, float]]:
    """Each x on the way to (normal + ridge) x = target, with how far it lowers the squared misfit."""
    solution, residual, direction = np.zeros_like(target), target, target
    size = first = energy(residual)
    while size > _ROUND_OFF * first:
        product = normal(direction) + np.float32(ridge) * direction if ridge else normal(direction)
        length = np.float32(size / np.vdot(direction, product).real)
        solution, residual = solution + length * direction, residual - length * product
        size, last = energy(residual), size
        direction = residual + np.float32(size / last) * direction
        yield solution, float(length) * last


def conjugate_gradients(normal: Operator, target: np.ndarray, ridge: float, steps: int) -> np.ndarray:
    """x with (normal + ridge) x = target, after at most so many steps."""
    solution = np.zeros_like(target)
    for each, _ in islice(conjugate_gradient_steps(normal, target, ridge), steps):
        solution = each
    return solution


def normal_operator(encoding: Encoding, samples: np.ndarray) -> Operator:
    """AᴴA, for samples of this shape."""
    return encoding.gradient(np.zeros_like(samples), np.full(samples.shape[1], -1, np.float32))
