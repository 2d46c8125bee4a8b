"""How saved work holds a run's iterations and its sampling."""

from typing import Any

import numpy as np

from napari_pvdamp.mri.sampling.grid import GridSampling, on_grid
from napari_pvdamp.mri.sampling.interface import Sampling
from napari_pvdamp.mri.trajectories.trajectory_sampling import TrajectorySampling


def as_changes(frames: list[np.ndarray], step: float) -> dict[str, Any]:
    """Whole steps from frame to frame, which are few, and the rest, which is mostly 0. Their sum is exact."""
    stack = np.stack(frames).astype(np.complex64).view(np.float32)
    counts = np.rint(np.nan_to_num(stack / np.float32(step)).clip(-(2**24), 2**24)).astype(np.int32)
    changes = np.diff(counts, axis=0, prepend=np.int32(0))
    rest = stack - counts.astype(np.float32) * np.float32(step)
    return {"step": step, "changes": (changes << 1) ^ (changes >> 31), "rest": rest}


def from_changes(stored: dict[str, Any] | np.ndarray) -> np.ndarray:
    if isinstance(stored, np.ndarray):  # √τ, and all of format 1
        return stored
    counts = ((stored["changes"] >> 1) ^ -(stored["changes"] & 1)).cumsum(axis=0, dtype=np.int32)
    return (counts.astype(np.float32) * np.float32(stored["step"]) + stored["rest"]).view(np.complex64)


def pack_sampling(sampling: Sampling) -> dict[str, Any]:
    if isinstance(sampling, TrajectorySampling):
        return {name: getattr(sampling, name) for name in ("trajectory", "sampled", "matrix", "extent")}
    return {**sampling.arrays, "acquired": on_grid(sampling, "Saving").area}


def unpack_sampling(tree: dict[str, Any]) -> Sampling:
    if "trajectory" in tree:
        return TrajectorySampling(tree["trajectory"], tree["sampled"], tuple(tree["matrix"]), tree["extent"])
    height, width = tree["mask"].shape
    area = tree.get("acquired") or height * width
    return GridSampling(tree["mask"], (height // 2, width // 2), tree["density"], known_area=area)
