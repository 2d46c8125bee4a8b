"""Makes a Scan of a scanner's readouts that do not lie on a grid."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from napari_pvdamp.errors import InputError
from napari_pvdamp.io import limits
from napari_pvdamp.io.files_read import count_as_read
from napari_pvdamp.io.findings import Findings
from napari_pvdamp.io.guard import non_cartesian
from napari_pvdamp.io.lazy import checked
from napari_pvdamp.io.non_cartesian.finding import stated_trajectory
from napari_pvdamp.io.non_cartesian.named import named_trajectory
from napari_pvdamp.io.non_cartesian.points import partition_of_each_shot
from napari_pvdamp.io.non_cartesian.units import Matrix, in_cycles, is_scaled_to_an_edge
from napari_pvdamp.io.options import ReadingOptions
from napari_pvdamp.io.scan import Scan
from napari_pvdamp.io.scanner.geometry import Geometry, find_affine, slice_order
from napari_pvdamp.io.scanner.oversampling import noise_covariance
from napari_pvdamp.io.scanner.placement import extent_of
from napari_pvdamp.io.scanner.readouts import COUNTERS, RawData, ReadSamples, sort_readouts
from napari_pvdamp.mri.fourier import to_image
from napari_pvdamp.trials.spokes import best_shift, shifted


def _kept(row: np.void) -> slice:
    return slice(row["discard_before"], row["samples"] - row["discard_after"])


class ShotReader:
    def __init__(self, raw: RawData, options: ReadingOptions) -> None:
        if raw.read_trajectories is None and options.trajectory is None:
            raise non_cartesian(raw.off_grid)
        self._raw, self._options, self._matrix = raw, options, options.matrix
        self._shift: np.ndarray | None = None  # of the object, in fields of view, as the first image shows
        self._stated = stated_trajectory(options)
        if self._stated and self._stated.path:
            count_as_read(self._stated.path)
        self._image = image = raw.table[raw.table["is_image"]]
        self.series = next((name for name in COUNTERS[1:] if len(image) and np.ptp(image[name])), None)

    def _most_shots(self) -> int:
        """The most shots in one partition of one image. Others are padded to that, so that frames agree."""
        return int(np.unique(self._image[["slice", "partition", *COUNTERS]], return_counts=True)[1].max())

    def _gathered(
        self, groups: list[np.ndarray], read: ReadSamples, shape: tuple[int, ...], kind: type
    ) -> np.ndarray:
        """(group, ..., shot, sample) of what `read` gives for each row as (..., sample)."""
        limits.check_whole_size(
            len(groups) * int(np.prod(shape)) * np.dtype(kind).itemsize, "one image of this scan"
        )
        values: np.ndarray = np.zeros((len(groups), *shape), kind)
        for group, rows in zip(values, groups, strict=True):
            for shot, (row, each) in enumerate(zip(rows, read(rows), strict=True)):
                each = each[:, _kept(row)]
                group[:, shot, : each.shape[1]] = each
        return values

    def _own_points(self, groups: list[np.ndarray], shape: tuple[int, int]) -> np.ndarray:
        """(group, shot, sample, component). Padding repeats a place that is there."""
        read = self._raw.read_trajectories
        assert read is not None
        components = len(next(iter(read(groups[0][:1]))))
        points = np.moveaxis(self._gathered(groups, read, (components, *shape), np.float32), 1, -1)
        if not np.isfinite(points).all():
            raise InputError("its trajectory holds NaN or infinite values")
        for group, rows in zip(points, groups, strict=True):
            group[len(rows) :] = group[0]
        return points

    def _placed(
        self, groups: list[np.ndarray], kspace: np.ndarray, geometry: Geometry, notes: Findings
    ) -> tuple[np.ndarray, np.ndarray, Matrix]:
        middle, matrix = kspace[len(kspace) // 2], self._matrix or geometry.image_matrix
        if name := self._options.named_trajectory:
            return kspace, *named_trajectory(name, middle, matrix, notes)
        points = self._stated.points.values if self._stated else self._own_points(groups, middle.shape[1:])
        if points[0, ..., 0].size != middle[0].size or len(points) not in (1, len(kspace)):
            raise InputError(
                f"the trajectory has {points[..., 0].size} points, but there are {middle[0].size} "
                "samples. Their counts must match"
            )
        points = points.reshape(len(points), *middle.shape[1:], -1)
        if (partitions := partition_of_each_shot(points[0])) is not None:  # which no counter told apart
            kspace = to_image(
                np.stack([middle[:, partitions == each] for each in range(partitions.max() + 1)]), axes=(0,)
            )
            points = points[:1, partitions == 0]
        points = points[:1, ..., :2] if (points[..., :2] == points[:1, ..., :2]).all() else points[..., :2]
        if len(points) > 1 and np.ptp(self._image["partition"]):
            raise InputError(
                "its trajectory is a 3-D stack whose partitions differ. Those cannot be solved slice by slice"
            )
        if self._matrix is None and is_scaled_to_an_edge(points):
            matrix = geometry.encoded_matrix or matrix
        points, matrix = in_cycles(points, middle, matrix, notes)
        return kspace, points[0] if len(points) == 1 else points, matrix

    def read(self, select: Mapping[str, int]) -> Scan:
        raw, notes = self._raw, Findings(self._raw.notes)
        readouts = sort_readouts(
            raw.table, {key: select[key] for key in select if key != "measurement"}, notes
        )
        image, geometry = readouts.image, raw.geometry(readouts, notes)
        slices, spacing = slice_order(image, notes)
        if readouts.is_volume:
            first, last = image["partition"].min(), image["partition"].max()
            groups = [image[image["partition"] == number] for number in range(first, last + 1)]
            if not all(map(len, groups)):
                raise InputError("its stack lacks some partitions, so it cannot be solved slice by slice")
        else:
            groups = [image[image["slice"] == number] for number in slices]
        samples = int((image["samples"] - image["discard_before"] - image["discard_after"]).max())
        shape = (int(image["coils"][0]), self._most_shots(), samples)
        limits.check_scan_shape((len(groups), *shape), is_plane=False)
        kspace = checked(self._gathered(groups, raw.read, shape, np.complex64), notes)
        kspace, trajectory, matrix = self._placed(groups, kspace, geometry, notes)
        self._matrix = matrix
        if readouts.is_volume:
            kspace = _slices_of(kspace, image, geometry.matrix[2], notes)
        side = geometry.field_of_view[0] / max(geometry.oversampling, 1) / matrix[1]
        voxel = (spacing or geometry.thickness, side, side)
        notes.header = replace(notes.header, slice_thickness=0 if readouts.is_volume else geometry.thickness)
        covariance = noise_covariance(readouts, raw.read, 1, notes)
        scan = Scan(kspace, notes, noise_covariance=covariance, trajectory=trajectory, matrix=matrix)
        if not all(voxel):
            return scan
        if self._options.trajectory is not None:  # its axes need not be the header's
            return replace(scan, voxel_size=voxel)
        rows = np.concatenate([group[:1] for group in (groups[:1] if readouts.is_volume else groups)])
        rows["directions"][:, 2] *= -1 if readouts.is_volume and geometry.is_mirrored else 1
        affine = find_affine(rows, voxel, (len(kspace), *matrix), False, geometry, notes)
        return replace(
            self._centred(scan, rows[len(rows) // 2], side, notes), voxel_size=voxel, affine=affine
        )

    def _centred(self, scan: Scan, row: np.void, side: float, notes: Findings) -> Scan:
        """Move the field of view to the header's position, if the scanner left that to the reconstruction."""
        trajectory = scan.trajectory_of(index := len(scan.kspace) // 2)
        assert trajectory is not None and scan.trajectory is not None
        millimetres = np.nan_to_num(row["directions"][[1, 0]] @ row["position"])
        if self._shift is None:
            self._shift = best_shift(trajectory, scan.kspace[index], millimetres / side / scan.image_shape)
        if not self._shift.any():
            return scan
        notes.append(
            f"The field of view was moved by {np.linalg.norm(millimetres):.0f} mm, to the header's position."
        )
        return replace(scan, kspace=shifted(np.asarray(scan.kspace), scan.trajectory, self._shift))


def _slices_of(partitions: np.ndarray, image: np.ndarray, declared: int, notes: Findings) -> np.ndarray:
    """Transform a stack along kz. Partitions that partial Fourier left out are zeros."""
    count, shift = extent_of(image["partition"], declared, int(image["centre_partition"][0]))
    if not len(partitions) < count <= 2 * len(partitions):
        count, shift = len(partitions), -int(image["partition"].min())
    whole = np.zeros((count, *partitions.shape[1:]), np.complex64)
    whole[int(image["partition"].min()) + shift :][: len(partitions)] = partitions
    missing = f", {count - len(partitions)} of them zero-filled," if count > len(partitions) else ""
    notes.append(f"A stack: an inverse FFT along its partitions{missing} gives {count} slices.")
    return to_image(whole, axes=(0,))
