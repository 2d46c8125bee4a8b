"""A scan in the package's one array convention."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, Protocol

import numpy as np

from napari_pvdamp.io.findings import Header

STACKS = ("kspace", "maps", "second_maps", "calibration")  # the fields of a Scan that hold slices


class SliceStack(Protocol):
    """An array, or a lazy stand-in whose `stack[i]` reads one (coil, ky, kx) complex64 slice."""

    @property
    def shape(self) -> tuple[int, ...]: ...

    def __len__(self) -> int: ...

    def __getitem__(self, index: Any, /) -> Any: ...


@dataclass(frozen=True)
class Origin:
    """How a scan lay in its file. Masks, maps and noise from other files are taken to lie alike."""

    convention: str = ""
    axes: tuple[str, ...] = ()
    shape: tuple[int, ...] = ()
    shifted: tuple[int, ...] = ()  # axes of the scan along which the centre of k-space was moved
    recentred: tuple[int, ...] = ()  # and those along which the object was
    counters: dict[str, tuple[int, tuple[int, ...]]] = field(default_factory=dict)  # as in Findings
    is_image: bool = False  # it was stored as coil images
    frame_name: str = "frame"  # or echo, repetition and the like
    frames: int = 1  # the slices are those of so many echoes or frames, one after the other
    files: tuple[Path, ...] = ()  # all that it was read from, which no output may overwrite
    header: Header = field(default_factory=Header)
    is_simulated: bool = False  # a sample says so by its `format` alone
    padding: tuple[tuple[int, int], ...] = ((0, 0), (0, 0))  # zeros added before and after, along ky and kx
    defects: tuple[str, ...] = ()  # those of its warnings that make every image wrong


@dataclass(frozen=True)
class Series:
    """How a scan's slices make up frames: all slices of frame 0, then of frame 1. Most scans have one."""

    frames: int
    slices: int  # of each frame
    name: str  # of a frame

    @property
    def is_single(self) -> bool:
        return self.frames == 1

    @property
    def axis_name(self) -> str | None:
        """The name of an image's axis of frames, if it has one."""
        return None if self.is_single else self.name

    def index(self, frame: int, slice_index: int) -> int:
        return frame * self.slices + slice_index

    def frame_at(self, index: int) -> int:
        return index // self.slices

    def slice_at(self, index: int) -> int:
        return index % self.slices

    def indices_of(self, slice_index: int) -> range:
        """Where the frames of one slice are."""
        return range(slice_index, self.frames * self.slices, self.slices)

    def shaped(self, planes: np.ndarray) -> np.ndarray:
        """Planes in the scan's order as (frame, slice, ky, kx), if there are several of both."""
        if self.frames in (1, len(planes)):
            return planes
        return planes.reshape(self.frames, -1, *planes.shape[1:])


@dataclass(frozen=True, eq=False)
class Scan:
    """K-space, with all that is known of it. `load` makes one from a file.

    Every array but `kspace` is None unless the file held it, and has the same orientation.

    Attributes
    ----------
    kspace : complex64 array of shape (slice, coil, ky, kx)
        Centred at n // 2, and zero where it was not sampled. With a `trajectory` it is (slice, coil, shot,
        sample). The slices of a series are those of each frame in turn. A large scan has a lazy stand-in
        here, whose `kspace[i]` reads one slice.
    notes : list of str
        What was found, and what was assumed.
    mask : bool array of shape (ky, kx)
        The points to use.
    density : float32 array of shape (ky, kx)
        The probability with which each point was sampled.
    maps, second_maps : complex arrays of shape (slice, coil, ky, kx)
        Coil sensitivities, and a second set for an object that wraps.
    calibration : complex array of shape (slice, coil, ky, kx)
        Reference lines, which serve for the maps alone.
    noise_covariance : complex array of shape (coil, coil)
        E[n nᴴ] of one sample.
    voxel_size : (float, float, float)
        In mm along (slice, ky, kx).
    name : str
        What titles and reports call it.
    path : Path
        The file that it was read from.
    format : str
        The name of that file's format.
    warnings : list of str
        Doubts about how it was read.
    affine : array of shape (4, 4)
        From (slice, ky, kx) indices to RAS mm.
    field_of_view : (int, int, int)
        The header's, in (slice, ky, kx) voxels.
    trajectory : array of shape ([slice,] shot, sample, 2)
        Each sample's (ky, kx), in cycles per field of view.
    matrix : (int, int)
        The size of the image that a trajectory is solved for.

    Examples
    --------
    >>> pv.Scan(np.ones((3, 8, 64, 48), np.complex64), voxel_size=(5, 1, 1)).image_shape
    (64, 48)
    """

    kspace: SliceStack
    notes: list[str] = field(default_factory=list)
    mask: np.ndarray | None = None
    density: np.ndarray | None = None
    maps: SliceStack | None = None
    calibration: SliceStack | None = None
    noise_covariance: np.ndarray | None = None
    voxel_size: tuple[float, float, float] | None = None
    name: str = "scan"
    path: Path | None = None
    format: str = "array"
    second_maps: SliceStack | None = None
    warnings: list[str] = field(default_factory=list)
    affine: np.ndarray | None = None
    field_of_view: tuple[int, int, int] | None = None
    _origin: Origin = field(default_factory=Origin, repr=False)
    trajectory: np.ndarray | None = None
    matrix: tuple[int, int] | None = None

    @property
    def origin(self) -> Origin:
        """How it lay in its file. Not public."""
        return self._origin

    @property
    def series(self) -> Series:
        """How its slices make up frames. Not public."""
        frames = self._origin.frames
        return Series(frames, len(self.kspace) // frames, self._origin.frame_name)

    @property
    def is_simulated(self) -> bool:
        """Whether its samples are simulated. Not public."""
        return self._origin.is_simulated or self.format == "simulated"

    @property
    def line_axis(self) -> int:
        """The phase-encoding axis, which only fastMRI has as columns. Not public."""
        return int(self._origin.convention == "fastmri")

    def affine_from(self, corner: Sequence[int]) -> np.ndarray | None:
        """The affine of a part of the image that starts at this (slice, ky, kx)."""
        return None if self.affine is None else np.c_[self.affine[:, :3], self.affine @ [*corner, 1]]

    @property
    def image_shape(self) -> tuple[int, ...]:
        return self.matrix or tuple(self.kspace.shape[2:])

    def trajectory_of(self, index: int) -> np.ndarray | None:
        return (
            self.trajectory[index]
            if self.trajectory is not None and self.trajectory.ndim == 4
            else self.trajectory
        )

    def with_origin(self, **changes: Any) -> "Scan":
        return replace(self, _origin=replace(self._origin, **changes))
