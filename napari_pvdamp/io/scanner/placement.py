"""Places a scanner's readouts on the Cartesian grid and makes a Scan of them."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from napari_pvdamp.errors import InputError
from napari_pvdamp.io import limits
from napari_pvdamp.io.containers.array_file import Box
from napari_pvdamp.io.lazy import LazyStack, checked
from napari_pvdamp.io.scan import Scan
from napari_pvdamp.io.scanner.oversampling import noise_covariance, remove_oversampling
from napari_pvdamp.io.scanner.readouts import Readouts, ReadSamples, mean_repeats, slice_order
from napari_pvdamp.io.scratch import Scratch
from napari_pvdamp.mri.fourier import to_image

MAX_SAMPLES = 8 * limits.MAX_SIDE  # in a readout, before oversampling is removed


@dataclass(frozen=True)
class Geometry:
    """What a header declares along (readout, line, partition); 0 where it does not say."""

    matrix: Sequence[int]
    field_of_view: Sequence[float]  # mm, including any oversampling
    oversampling: float  # of the readout


@dataclass(frozen=True, eq=False)
class _Grid:
    read: ReadSamples
    coils: int
    samples: int
    kept: int  # samples once oversampling is removed
    lines: int
    partitions: int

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
            start = _first_sample(size, first, last, int(row["centre_sample"]), self.samples)
            place = (row["line"] - lines.start, row["partition"], slice(start, start + last - first))
            kspace[:, *place] += (values[:, ::-1] if row["is_reversed"] else values)[:, first:last]
            counts[place] += 1
        kspace /= np.maximum(counts, 1)
        return remove_oversampling(kspace, self.kept)


def assemble(path: Path, readouts: Readouts, read: ReadSamples, geometry: Geometry, notes: list[str]) -> Scan:
    image = readouts.image
    if len(np.unique(image["line"])) < 2:
        raise InputError(
            "all its readouts have one line counter, so they cannot be placed on a Cartesian grid"
        )
    used = image["samples"] - image["discard_before"] - image["discard_after"]
    if used.min() <= 0:
        raise InputError("a readout's header discards all of its samples; the file is damaged")
    samples = max(geometry.matrix[0], int(used.max()))
    if samples > MAX_SAMPLES:
        raise InputError(f"a readout of {samples} samples is too large for the limit of {MAX_SAMPLES}")
    kept = round(samples / max(geometry.oversampling, 1))
    lines, line_shift = _extent(image["line"], geometry.matrix[1], int(image["centre_line"][0]))
    partitions, partition_shift = 1, -int(image["partition"][0])
    if readouts.is_volume:
        centre = int(image["centre_partition"][0])
        partitions, partition_shift = _extent(image["partition"], geometry.matrix[2], centre)
    grid = _Grid(read, int(image["coils"][0]), samples, kept, lines, partitions)

    slices, spacing = slice_order(image, notes)
    shape = (
        (kept, grid.coils, lines, partitions)
        if readouts.is_volume
        else (len(slices), grid.coils, lines, kept)
    )
    limits.check_scan_shape(shape)
    if kept < samples:
        notes.append(
            f"Readout oversampling of {samples / kept:.3g} was removed: {samples} to {kept} samples."
        )
    if readouts.is_volume:
        notes.append(f"3-D k-space: an inverse FFT along the readout gives {kept} slices.")
    if (repeats := mean_repeats(image)) > 1:
        notes.append(f"Lines acquired more than once ({repeats:.3g} times on average) were averaged.")

    placed = _shifted(image, image, (line_shift, partition_shift), grid)
    kspace = _stack(path, grid, placed, slices, shape)
    calibration = None
    if not readouts.reference["is_image"].all():
        reference = _shifted(readouts.reference, image, (line_shift, partition_shift), grid)
        if len(reference):
            notes.append("Reference lines are kept out of the image, and used for the coil maps.")
            calibration = _stack(path, grid, _completed(reference, placed), slices, shape)

    covariance = noise_covariance(readouts, read, kept / samples, notes)
    across, down, through = geometry.field_of_view
    if readouts.is_volume:
        voxel = (across / samples, down / lines, through / partitions)
    else:
        voxel = (spacing or through / max(geometry.matrix[2], 1), down / lines, across / samples)
    return Scan(
        checked(kspace, notes) if isinstance(kspace, np.ndarray) else kspace,
        notes,
        calibration=calibration,
        noise_covariance=None if covariance is None else covariance / repeats,
        voxel_size=voxel if all(0 < side < np.inf for side in voxel) else None,
    )


def _extent(counters: np.ndarray, declared: int, centre: int) -> tuple[int, int]:
    """The size of an axis, and the shift that puts its centre at size // 2 as far as the lines allow."""
    first, last = int(counters.min()), int(counters.max())
    size = declared if declared > last - first else max(last + 1, 2 * centre)
    shift = size // 2 - centre if centre else 0
    if first + shift < 0 or last + shift >= size:
        shift = min(0, size - 1 - last)
    return size, shift


def _first_sample(size: int, first: int, last: int, centre: int, samples: int) -> int:
    """Where sample `first` of a readout goes; a partial echo is placed by its centre."""
    start = samples // 2 - (centre or size // 2) + first
    return min(max(start, 0), samples - (last - first))


def _shifted(rows: np.ndarray, image: np.ndarray, shifts: tuple[int, int], grid: _Grid) -> np.ndarray:
    """The rows that fit the grid, with counters turned into indices."""
    rows = rows.copy()
    used = rows["samples"] - rows["discard_before"] - rows["discard_after"]
    fits = (used > 0) & (used <= grid.samples)
    for axis, shift, size in zip(("line", "partition"), shifts, (grid.lines, grid.partitions), strict=True):
        # A separate reference scan counts its lines around a centre of its own.
        own, common = rows[f"centre_{axis}"], image[f"centre_{axis}"][0]
        is_separate = ~rows["is_image"] & (own > 0) & (common > 0)
        rows[axis] += shift + np.where(is_separate, common - own, 0)
        fits &= (rows[axis] >= 0) & (rows[axis] < size)
    return rows[fits]


def _completed(reference: np.ndarray, image: np.ndarray) -> np.ndarray:
    """Reference lines, with image lines in their gaps where the scanner did not flag those."""

    def places(rows: np.ndarray) -> np.ndarray:
        return (
            (rows["slice"].astype(np.int64) << 32) + (rows["partition"].astype(np.int64) << 16) + rows["line"]
        )

    is_missing = ~np.isin(places(image), places(reference))
    is_within = np.ones(len(image), bool)
    for axis in ("line", "partition"):
        is_within &= (image[axis] >= reference[axis].min()) & (image[axis] <= reference[axis].max())
    # A complete block may come from another sequence, whose contrast must not be mixed with the image's.
    return np.concatenate([reference, image[is_missing]]) if (is_missing & is_within).any() else reference


def _stack(
    path: Path, grid: _Grid, rows: np.ndarray, slices: list[int], shape: tuple[int, ...]
) -> np.ndarray | LazyStack:
    if grid.partitions == 1:

        def read_slice(index: int) -> np.ndarray:
            return grid.fill(rows[rows["slice"] == slices[index]], slice(0, grid.lines))[:, :, 0]

        if limits.is_small(shape):
            return np.stack([read_slice(index) for index in range(len(slices))])
        return LazyStack(path, shape, read_slice)

    def read_tile(tile: Box) -> np.ndarray:
        return np.moveaxis(to_image(grid.fill(rows, tile[1]), axes=(-1,)), -1, 0)

    step = max(limits.TILE_BYTES // (grid.coils * grid.partitions * grid.samples * limits.SAMPLE_BYTES), 1)
    tiles = [
        (slice(0, grid.coils), slice(start, min(start + step, grid.lines)), slice(0, grid.partitions))
        for start in range(0, grid.lines, step)
    ]
    if limits.is_small(shape):
        return np.concatenate([read_tile(tile) for tile in tiles], axis=2)
    scratch = Scratch.by_tiles(shape, tiles, read_tile)
    return LazyStack(path, shape, scratch.read_slice, scratch)
