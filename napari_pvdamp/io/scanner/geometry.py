"""Where a scan lies: its voxels, the header's field of view, and its place in the patient."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from napari_pvdamp.io.findings import Findings

LPS_TO_RAS = np.diag([-1.0, -1.0, 1.0, 1.0])


@dataclass(frozen=True)
class Geometry:
    """What a header declares along (readout, line, partition); 0 where it does not say."""

    matrix: Sequence[int]
    field_of_view: Sequence[float]  # mm, including any oversampling
    oversampling: float  # of the readout
    kept: Sequence[float] = (0, 0)  # the share of the field of view that is wanted, along line and partition
    thickness: float = 0  # mm, of a 2-D slice
    # Siemens' signal is the conjugate of the usual one, so images run against the stated directions.
    is_mirrored: bool = False
    image_matrix: tuple[int, int] | None = None  # (ky, kx), for a scan that is off the grid
    encoded_matrix: tuple[int, int] | None = None  # in its place, if the trajectory is scaled to ±0.5


def voxels_within(
    lengths: Sequence[float], voxel: Sequence[float], shape: Sequence[int], notes: list[str]
) -> tuple[int, int, int] | None:
    """The (slice, ky, kx) size of a field of view. A length of 0 keeps all; None if all are 0."""
    slices, rows, columns = (
        min(max(round(length / side), 1), size) if length else size
        for length, side, size in zip(lengths, voxel, shape, strict=True)
    )
    if (rows, columns) != tuple(shape[1:]):
        notes.append(
            f"The image is oversampled: the header's field of view is {rows} x {columns}. --crop cuts to it."
        )
    return (slices, rows, columns) if any(lengths) else None


def slice_order(image: np.ndarray, notes: list[str]) -> tuple[list[int], float]:
    """Slice counters in spatial order, and their spacing in mm (0 if unknown)."""
    counters, first_rows = np.unique(image["slice"], return_index=True)
    offsets = (image["position"][first_rows] - image["position"][first_rows[0]]).astype(np.float64)
    if len(counters) < 2 or not np.isfinite(offsets).all() or not offsets.any():
        return counters.tolist(), 0.0
    farthest = max(offsets, key=lambda offset: float(offset @ offset))
    heights = offsets @ farthest / np.linalg.norm(farthest)
    order = np.argsort(heights, kind="stable")
    if (np.diff(order) < 0).any() and (np.diff(order) > 0).any():
        notes.append("The slices were acquired interleaved, and were put in order of position.")
        counters = counters[order]
    return counters.tolist(), float(np.median(np.diff(heights[order])))


def _slice_step(positions: np.ndarray, alone: np.ndarray) -> np.ndarray | None:
    """The vector from one slice to the next; None if that is not the same throughout."""
    steps = np.diff(positions, axis=0)
    if np.abs(steps).max(initial=0) < 1e-3:
        return alone
    return steps.mean(axis=0) if np.ptp(steps, axis=0).max() < 0.05 * np.linalg.norm(steps[0]) else None


def find_affine(
    rows: np.ndarray,
    voxel: Sequence[float],
    shape: Sequence[int],
    is_volume: bool,
    geometry: Geometry,
    notes: Findings,
) -> np.ndarray | None:
    """The affine from (slice, ky, kx) indices to RAS mm, given one readout of each slice in order."""
    directions, positions = rows["directions"].astype(float), rows["position"].astype(float)
    if not (
        np.allclose(directions[0] @ directions[0].T, np.eye(3), atol=0.01) and np.isfinite(positions).all()
    ):
        return None
    read, phase, normal = directions[0] * (-1 if geometry.is_mirrored else 1)
    step = read * voxel[0] if is_volume else _slice_step(positions, directions[0, 2] * voxel[0])
    is_one_place = np.ptp(positions, axis=0).max() < 1e-3
    if step is None or np.ptp(directions, axis=0).max() > 0.01:
        notes.warn(
            "The slices are not one parallel, evenly spaced stack, so no orientation is given for them."
        )
        return None
    if is_one_place and len(rows) > 1 and geometry.matrix[2] <= 1:
        return None  # the slices' positions were not filled in
    affine = np.eye(4)
    affine[:3, :3] = np.transpose([step, phase * voxel[1], (normal if is_volume else read) * voxel[2]])
    affine[:3, 3] = positions[0] - affine[:3, :3] @ [
        shape[0] // 2 if is_one_place else 0,
        shape[1] // 2,
        shape[2] // 2,
    ]
    return LPS_TO_RAS @ affine


def plane_name(affine: np.ndarray) -> str:
    normal = np.abs(np.cross(affine[:3, 1], affine[:3, 2]))
    name = ("sagittal", "coronal", "axial")[normal.argmax()]
    return name if normal.max() > 0.99 * np.linalg.norm(normal) else f"oblique, nearest to {name}"
