"""Whether a sequence's samples lie on a grid, and where on it."""

from typing import NamedTuple

import numpy as np

from napari_pvdamp.io import limits
from napari_pvdamp.io.scanner.geometry import Geometry

_OFF_GRID = 0.1  # of a step: the most that a sample may lie from its place


class GridPlaces(NamedTuple):
    columns: dict[str, np.ndarray | int]  # of the table of readouts
    geometry: Geometry


def _on_steps(values: np.ndarray, step: float) -> np.ndarray | None:
    """Whole numbers, if the values are whole steps apart. The grid may lie between those of the origin."""
    fraction = np.angle(np.exp(2j * np.pi * values / step).mean()) / (2 * np.pi)
    fraction += fraction < _OFF_GRID - 0.5  # half a step either way is taken as one way
    places = values / step - fraction
    is_near = (
        np.abs(places - np.rint(places)).max() < _OFF_GRID and np.abs(places).max() <= 4 * limits.MAX_SIDE
    )
    return np.rint(places).astype(int) if is_near else None


def _phase_steps(values: np.ndarray, side: float) -> tuple[np.ndarray, float] | None:
    """Steps and their size. The stated field of view is tried first, since lines may be skipped."""
    gaps = np.diff(np.sort(values))
    gaps = gaps[gaps > np.ptp(values) / (8 * limits.MAX_SIDE)]
    measured = np.ptp(values) / round(np.ptp(values) / gaps.min())
    for step in [1 / side, measured] if side else [measured]:
        if (steps := _on_steps(values, step)) is not None:
            return steps, step
    return None


def varying_axes(k: np.ndarray, field_of_view: np.ndarray) -> list[int]:
    """Along which the samples spread over more than rounding and a slice's own selection explain."""
    spread = np.ptp(k, axis=0)
    is_wide = (spread > 0.01 * spread.max()) & ((spread * field_of_view > 0.5) | (field_of_view == 0))
    return np.flatnonzero(is_wide).tolist()


def _centre_samples(forward: np.ndarray) -> np.ndarray | None:
    """Where each readout passes 0, of (readout, sample) places in steps. None if they are uneven."""
    count = forward.shape[1]
    if np.abs(forward - forward[:, :1] - np.arange(count)).max() > _OFF_GRID:
        return None
    starts = _on_steps(forward[:, 0], 1)
    return None if starts is None or starts.min() <= -count or starts.max() > 0 else -starts


def _side_for(steps: np.ndarray) -> int:
    """The least that has step 0 in its middle. It is odd only if every line of it is there."""
    side = int(max(-2 * steps.min(), 2 * steps.max() + 1))
    return side + 1 if side % 2 and np.ptp(steps) + 1 < side else side


def grid_places(k: np.ndarray, field_of_view: np.ndarray) -> GridPlaces | None:
    """Find the grid of (readout, sample, axis) places in 1/m. None unless they are even, parallel lines."""
    samples, travel = k.shape[1], k[:, -1] - k[:, 0]
    read = int(np.abs(travel[0]).argmax())
    others = [axis for axis in varying_axes(k.reshape(-1, 3), field_of_view) if axis != read]
    step, is_reversed = float(np.abs(travel[:, read]).mean()) / max(samples - 1, 1), travel[:, read] < 0
    if not step or not others or np.ptp(k[..., others], axis=1).max() > _OFF_GRID * step:
        return None
    centres = _centre_samples(np.where(is_reversed[:, None], k[:, ::-1, read], k[..., read]) / step)
    if centres is None:
        return None
    columns: dict[str, np.ndarray | int] = {"is_reversed": is_reversed, "centre_sample": centres}
    columns["partition"] = 0
    full_echo = 2 * int(np.maximum(centres, samples - centres).max())
    is_partial = full_echo > samples + 2
    matrix, metres = [full_echo if is_partial else samples, 0, 0], [1 / step, 0.0, 0.0]
    for number, (name, axis) in enumerate(zip(("line", "partition"), others, strict=False), 1):
        if (found := _phase_steps(k[:, samples // 2, axis], field_of_view[axis])) is None:
            return None
        steps, spacing = found
        matrix[number], metres[number] = _side_for(steps), float(1 / spacing)
        columns |= {name: steps + matrix[number] // 2, f"centre_{name}": matrix[number] // 2}
    oversampling = float(max(metres[0] / field_of_view[read], 1)) if field_of_view[read] else 1.0
    thickness = 0 if others[1:] else 1000 * float(np.delete(field_of_view, [read, *others])[0])
    geometry = Geometry(matrix, [1000 * side for side in metres], oversampling, thickness=thickness)
    return GridPlaces(columns, geometry)
