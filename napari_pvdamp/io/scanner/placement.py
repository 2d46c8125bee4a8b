"""Places a scanner's readouts on the Cartesian grid."""

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from napari_pvdamp.errors import InputError
from napari_pvdamp.io import limits
from napari_pvdamp.io.containers.array_file import Box
from napari_pvdamp.io.lazy import LazyStack
from napari_pvdamp.io.plane_checks import along_slices, in_plane, recentred
from napari_pvdamp.io.scanner.geometry import Geometry
from napari_pvdamp.io.scanner.oversampling import remove_oversampling
from napari_pvdamp.io.scanner.readouts import Readouts, ReadSamples
from napari_pvdamp.io.scratch import Scratch
from napari_pvdamp.mri.faults.ghosts import Ghost
from napari_pvdamp.mri.fourier import to_image

MAX_SAMPLES = 8 * limits.MAX_SIDE  # in a readout, before oversampling is removed


@dataclass(frozen=True, eq=False)
class Grid:
    read: ReadSamples
    coils: int
    samples: int
    kept: int  # samples once oversampling is removed
    lines: int
    partitions: int
    shifts: tuple[int, int, int]  # from a line's counter, a partition's and a sample's place to their indices
    recentred: tuple[int, ...] = ()  # the axes on which to move the object
    ghost: Ghost | None = None  # to take off readouts that run both ways

    @classmethod
    def of(cls, readouts: Readouts, read: ReadSamples, geometry: Geometry) -> "Grid":
        image = readouts.image
        if len(np.unique(image["line"])) < 2:
            raise InputError(
                "all its readouts have one line counter, so they cannot be placed on a Cartesian grid"
            )
        used = _used_samples(image)
        if used.min() <= 0:
            raise InputError("a readout's header discards all of its samples; the file is damaged")
        samples = max(geometry.matrix[0], int(used.max()))
        if samples > MAX_SAMPLES:
            raise InputError(f"a readout of {samples} samples is too large for the limit of {MAX_SAMPLES}")
        # Interleaved frames each span other lines, and must share a grid.
        lines, line_shift = extent_of(
            readouts.series["line"], geometry.matrix[1], int(image["centre_line"][0])
        )
        partitions, partition_shift = 1, -int(image["partition"][0])
        if readouts.is_volume:
            centre = int(image["centre_partition"][0])
            partitions, partition_shift = extent_of(readouts.series["partition"], geometry.matrix[2], centre)
        kept = round(samples / max(geometry.oversampling, 1))
        grid = cls(
            read, int(image["coils"][0]), samples, kept, lines, partitions, (line_shift, partition_shift, 0)
        )
        limits.check_scan_shape(grid.shape(len(np.unique(image["slice"]))))
        return grid

    def shape(self, slices: int) -> tuple[int, int, int, int]:
        if self.partitions > 1:
            return self.kept, self.coils, self.lines, self.partitions
        return slices, self.coils, self.lines, self.kept

    def placed(self, rows: np.ndarray, image: np.ndarray) -> np.ndarray:
        """The rows that fit the grid, with counters turned into indices."""
        rows, used = rows.copy(), _used_samples(rows)
        fits = (used > 0) & (used <= self.samples)
        for axis, shift, size in zip(
            ("line", "partition"), self.shifts, (self.lines, self.partitions), strict=False
        ):
            # A separate reference scan counts its lines around a centre of its own.
            own, common = rows[f"centre_{axis}"], image[f"centre_{axis}"][0]
            is_separate = ~rows["is_image"] & (own > 0) & (common > 0)
            rows[axis] += shift + np.where(is_separate, common - own, 0)
            fits &= (rows[axis] >= 0) & (rows[axis] < size)
        return rows[fits]

    def plane(self, rows: np.ndarray, axis: str = "line") -> np.ndarray:
        """(coil, line or partition, sample) k-space of placed rows that differ along that axis alone."""
        flat, size = rows.copy(), self.lines if axis == "line" else self.partitions
        flat["line"], flat["partition"] = rows[axis], 0
        return replace(self, partitions=1).fill(flat, slice(0, size))[:, :, 0]

    def fill(self, rows: np.ndarray, lines: slice) -> np.ndarray:
        """(coil, line, partition, sample) k-space of those `rows` that fall within `lines`."""
        rows = rows[(rows["line"] >= lines.start) & (rows["line"] < lines.stop)]
        shape = (lines.stop - lines.start, self.partitions)
        limits.check_whole_size(self.coils * self.samples * shape[0] * shape[1] * 8, "an oversampled slice")
        kspace = np.zeros((self.coils, *shape, self.samples), np.complex64)
        counts = np.zeros((*shape, self.samples), np.float32)
        for row, values in zip(rows, self.read(rows), strict=True):
            size = int(row["samples"])
            first, last = int(row["discard_before"]), size - int(row["discard_after"])
            start = _first_sample(
                first, last, (int(row["centre_sample"]) or size // 2) - self.shifts[2], self.samples
            )
            target = (row["line"] - lines.start, row["partition"], slice(start, start + last - first))
            values = (values[:, ::-1] if row["is_reversed"] else values)[:, first:last]
            if self.ghost:
                readout = np.zeros((self.coils, self.samples), np.complex64)
                readout[:, target[2]] = values
                values = self.ghost.taken_off(readout, row["is_reversed"])[:, target[2]]
            kspace[:, *target] += values
            counts[target] += 1
        kspace /= np.maximum(counts, 1)
        return remove_oversampling(kspace, self.kept)


def _used_samples(rows: np.ndarray) -> np.ndarray:
    return rows["samples"] - rows["discard_before"] - rows["discard_after"]


def extent_of(counters: np.ndarray, declared: int, centre: int) -> tuple[int, int]:
    """The size of an axis, and the shift that puts its centre at size // 2 as far as the lines allow."""
    first, last = int(counters.min()), int(counters.max())
    size = declared if declared > last - first else max(last + 1, 2 * centre)
    shift = size // 2 - centre if centre else 0
    if first + shift < 0 or last + shift >= size:
        shift = min(0, size - 1 - last)
    return size, shift


def _first_sample(first: int, last: int, centre: int, samples: int) -> int:
    """Where sample `first` of a readout goes; a partial echo is placed by its centre."""
    start = samples // 2 - centre + first
    return min(max(start, 0), samples - (last - first))


def completed(reference: np.ndarray, image: np.ndarray) -> np.ndarray:
    """Reference lines, with image lines in their gaps where the scanner did not flag those."""

    def positions(rows: np.ndarray) -> np.ndarray:
        return (
            (rows["slice"].astype(np.int64) << 32) + (rows["partition"].astype(np.int64) << 16) + rows["line"]
        )

    is_missing = ~np.isin(positions(image), positions(reference))
    is_within = np.ones(len(image), bool)
    for axis in ("line", "partition"):
        is_within &= (image[axis] >= reference[axis].min()) & (image[axis] <= reference[axis].max())
    # A complete block may come from another sequence, whose contrast must not be mixed with the image's.
    return np.concatenate([reference, image[is_missing]]) if (is_missing & is_within).any() else reference


def stack(path: Path, grid: Grid, rows: np.ndarray, slices: list[int]) -> np.ndarray | LazyStack:
    shape = grid.shape(len(slices))
    if grid.partitions == 1:

        def read_slice(index: int) -> np.ndarray:
            return recentred(grid.plane(rows[rows["slice"] == slices[index]]), grid.recentred)

        if limits.is_small(shape):
            return np.stack([read_slice(index) for index in range(len(slices))])
        return LazyStack(path, shape, read_slice)

    readout_ramp = recentred(np.ones((shape[0], 1, 1, 1), np.complex64), along_slices(grid.recentred))
    plane_ramp = recentred(np.ones(shape[2:], np.complex64), in_plane(grid.recentred))

    def read_tile(tile: Box) -> np.ndarray:
        return (
            to_image(np.moveaxis(grid.fill(rows, tile[1]), -1, 0) * readout_ramp, axes=(0,))
            * plane_ramp[*tile[1:]]
        )

    step = max(limits.TILE_BYTES // (grid.coils * grid.partitions * grid.samples * limits.SAMPLE_BYTES), 1)
    tiles = [
        (slice(0, grid.coils), slice(start, min(start + step, grid.lines)), slice(0, grid.partitions))
        for start in range(0, grid.lines, step)
    ]
    if limits.is_small(shape):
        return np.concatenate([read_tile(tile) for tile in tiles], axis=2)
    scratch = Scratch.by_tiles(shape, tiles, read_tile)
    return LazyStack(path, shape, scratch.read_slice, scratch)
