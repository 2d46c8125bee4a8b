"""Makes a Scan of a scanner's readouts that do not lie on a grid."""

from collections.abc import Mapping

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
from napari_pvdamp.io.non_cartesian.units import Matrix, in_cycles
from napari_pvdamp.io.options import ReadingOptions
from napari_pvdamp.io.scan import Scan
from napari_pvdamp.io.scanner.geometry import slice_order
from napari_pvdamp.io.scanner.oversampling import noise_covariance
from napari_pvdamp.io.scanner.readouts import COUNTERS, RawData, ReadSamples, sort_readouts
from napari_pvdamp.mri.fourier import to_image


def _kept(row: np.void) -> slice:
    return slice(row["discard_before"], row["samples"] - row["discard_after"])


class ShotReader:
    def __init__(self, raw: RawData, options: ReadingOptions) -> None:
        if raw.read_trajectories is None and options.trajectory is None:
            raise non_cartesian(raw.off_grid)
        self._raw, self._options, self._matrix = raw, options, options.matrix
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
        self, groups: list[np.ndarray], kspace: np.ndarray, matrix: Matrix | None, notes: Findings
    ) -> tuple[np.ndarray, np.ndarray, Matrix]:
        middle = kspace[len(kspace) // 2]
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
        kspace, trajectory, matrix = self._placed(
            groups, kspace, self._matrix or geometry.image_matrix, notes
        )
        self._matrix = matrix
        if readouts.is_volume:
            notes.append(f"A stack: an inverse FFT along its partitions gives {len(kspace)} slices.")
            kspace = to_image(kspace, axes=(0,))
        side = geometry.field_of_view[0] / max(geometry.oversampling, 1) / matrix[1]
        voxel = (spacing or geometry.thickness, side, side)
        covariance = noise_covariance(readouts, raw.read, 1, notes)
        return Scan(
            kspace,
            notes,
            noise_covariance=covariance,
            voxel_size=voxel if all(voxel) else None,
            trajectory=trajectory,
            matrix=matrix,
        )
