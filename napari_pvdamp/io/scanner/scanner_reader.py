"""Makes a Scan of a scanner's readouts."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from napari_pvdamp.errors import AmbiguousInputError
from napari_pvdamp.io.findings import Findings
from napari_pvdamp.io.lazy import checked
from napari_pvdamp.io.plane_checks import normalised, refuse_spokes, stacked_echoes
from napari_pvdamp.io.scan import Origin, Scan
from napari_pvdamp.io.scanner.geometry import Geometry, find_affine, slice_order, voxels_within
from napari_pvdamp.io.scanner.header_checks import (
    centred,
    frames_for_maps,
    ghost_of,
    middle_rows,
    occurrences,
    repeats_disagree,
)
from napari_pvdamp.io.scanner.oversampling import noise_covariance
from napari_pvdamp.io.scanner.placement import Grid, completed, stack
from napari_pvdamp.io.scanner.readouts import (
    COUNTERS,
    POSITION_COUNTERS,
    RawData,
    Readouts,
    mean_repeats,
    sort_readouts,
)
from napari_pvdamp.io.selection import ALL, ANY
from napari_pvdamp.trials.ghosts import Finding


class ScannerReader:
    """Makes a Scan of each image in a table of readouts.

    With `check`, the first image's samples may overrule the headers, and do so for every other image.
    """

    def __init__(self, raw: RawData, select: Mapping[str, int], check: bool) -> None:
        self._raw, self._table, self._notes, self._check = raw, raw.table, Findings(raw.notes), check
        self._lines: int | None = None  # of one echo, where several were stacked as lines
        self.series: str | None = None  # no counter is read whole unless that is asked for
        self._hidden = ""  # how echoes with no counter were found
        self._centred: dict[tuple[int, ...], Grid] = {}  # for each kind of readout
        self._ghost: Finding | None = None
        if check and not raw.table["echo"].any():
            self._find_hidden_echoes(
                {name: value for name, value in select.items() if name != "echo"} | {ANY: ALL}
            )

    def _image(self, select: Mapping[str, int], notes: Findings) -> tuple[Readouts, Geometry, Grid]:
        readouts = sort_readouts(
            self._table, {key: select[key] for key in select if key != "measurement"}, notes
        )
        geometry = self._raw.geometry(readouts, notes)
        if self._lines:
            geometry = replace(
                geometry, matrix=(geometry.matrix[0], self._lines, geometry.matrix[2]), kept=(0, 0)
            )
        return readouts, geometry, Grid.of(readouts, self._raw.read, geometry)

    def _find_hidden_echoes(self, select: Mapping[str, int]) -> None:
        """Give a counter to echoes that have none, and would be averaged or stacked as lines."""
        readouts, _, grid = self._image(select, Findings())
        rows, table = middle_rows(grid, grid.placed(readouts.image, readouts.image)), self._table.copy()
        plane, is_image = normalised(grid.plane(rows)), table["is_image"]
        refuse_spokes(plane)
        first = int(readouts.image["line"].min())
        span, start = int(np.ptp(readouts.image["line"])) + 1, int(rows["line"].min())
        if repeats_disagree(grid, rows, (*POSITION_COUNTERS, "average")):
            table["echo"][is_image] = occurrences(table[is_image], (*POSITION_COUNTERS, "average", *COUNTERS))
            self._hidden = "Lines come several times with no counter and disagree, as echoes or frames do"
        elif stacking := stacked_echoes(plane[:, start : start + span]):
            self._lines, running = span // stacking.echoes, table["line"][is_image] - first
            slow, fast = np.divmod(running, stacking.echoes if stacking.is_interleaved else self._lines)
            table["line"][is_image], table["echo"][is_image] = (
                (slow, fast) if stacking.is_interleaved else (fast, slow)
            )
            table["centre_line"] = 0
            self._hidden = (
                f"The lines are those of {stacking.echoes} echoes or frames under one running number"
            )
        if self._hidden:
            self._table = table
            self._notes.append(
                f"{self._hidden}, so they were counted as echoes. --domain kspace leaves them."
            )

    def _checked_grid(self, grid: Grid, image: np.ndarray, notes: Findings) -> Grid:
        """A bipolar scan's echoes run opposite ways, so each way has its own centre along the readout."""
        kind = image[["is_reversed", "samples", "centre_sample"]][0].tolist()
        if kind not in self._centred:
            self._centred[kind] = centred(grid, image, notes)
        first = next(iter(self._centred.values()))
        return replace(
            grid, shifts=(*first.shifts[:2], self._centred[kind].shifts[2]), recentred=first.recentred
        )

    def _without_ghost(self, grid: Grid, image: np.ndarray, notes: Findings) -> Grid:
        if not self._check:
            notes.warn(
                "Some readouts are reversed, as in EPI. They were only flipped, which can leave ghosts."
            )
            return grid
        self._ghost = self._ghost or ghost_of(grid, image)
        notes.extend(["Some readouts are reversed, as in EPI, and were flipped.", *self._ghost.notes])
        for warning in self._ghost.warnings:
            notes.warn(warning)
        return replace(grid, ghost=self._ghost.ghost)

    def read(self, select: Mapping[str, int]) -> Scan:
        notes = Findings(self._notes)
        try:
            readouts, geometry, grid = self._image(select, notes)
        except AmbiguousInputError as question:
            if self._hidden:
                question.args = (f"{self._hidden}, and are counted as echoes. So {question}",)
            raise
        image = readouts.image
        if self._check:
            grid = self._checked_grid(grid, image, notes)
        if image["is_reversed"].any() and not image["is_reversed"].all():
            grid = self._without_ghost(grid, image, notes)
        placed, (slices, spacing) = grid.placed(image, image), slice_order(image, notes)
        if grid.kept < grid.samples:
            notes.append(
                f"Readout oversampling of {grid.samples / grid.kept:.3g} was removed: "
                f"{grid.samples} to {grid.kept} samples."
            )
        if readouts.is_volume:
            notes.append(f"3-D k-space: an inverse FFT along the readout gives {grid.kept} slices.")
        if (repeats := mean_repeats(image)) > 1:
            notes.append(f"Lines acquired more than once ({repeats:.3g} times on average) were averaged.")
            if repeats_disagree(grid, middle_rows(grid, placed), POSITION_COUNTERS):
                notes.warn(
                    "The averaged lines disagree by far more than noise, as echoes, frames or motion would "
                    "make them. --select average=0 takes one."
                )
        kspace = stack(self._raw.path, grid, placed, slices)
        lines = _calibration_rows(grid, readouts, placed, notes)
        covariance = noise_covariance(readouts, grid.read, grid.kept / grid.samples, notes)
        scan = Scan(
            checked(kspace, notes) if isinstance(kspace, np.ndarray) else kspace,
            notes,
            calibration=None if lines is None else stack(self._raw.path, grid, lines, slices),
            noise_covariance=None if covariance is None else covariance / repeats,
            _origin=Origin(recentred=grid.recentred),
        )
        first_rows = image[[int(np.argmax(image["slice"] == number)) for number in slices]]
        return _in_space(scan, grid, geometry, first_rows, spacing, notes)


def _calibration_rows(
    grid: Grid, readouts: Readouts, placed: np.ndarray, notes: Findings
) -> np.ndarray | None:
    reference = grid.placed(readouts.reference, readouts.image)
    if not reference["is_image"].all():
        notes.append("Reference lines are kept out of the image, and used for the coil maps.")
        return completed(reference, placed)
    if frames := frames_for_maps(grid, readouts):
        notes.append(
            f"One image has no calibration region, so the maps come from the average over {frames[0]}."
        )
        return frames[1]
    return None


def _in_space(
    scan: Scan, grid: Grid, geometry: Geometry, rows: np.ndarray, spacing: float, notes: Findings
) -> Scan:
    """Give the scan its geometry. `rows` holds one readout of each slice, in order."""
    (across, down, through), is_volume = geometry.field_of_view, grid.partitions > 1
    shape = (len(scan.kspace), *scan.kspace.shape[2:])
    if is_volume:
        voxel = (across / grid.samples, down / grid.lines, through / grid.partitions)
    else:
        voxel = (spacing or geometry.thickness, down / grid.lines, across / grid.samples)
        notes.header = replace(notes.header, slice_thickness=geometry.thickness)
    shares = (1, geometry.kept[0], geometry.kept[1] if is_volume else 1)
    scan = replace(
        scan, field_of_view=voxels_within(np.multiply(shares, shape).tolist(), (1, 1, 1), shape, notes)
    )
    if not all(0 < side < np.inf for side in voxel):
        return scan
    return replace(scan, voxel_size=voxel, affine=find_affine(rows, voxel, shape, is_volume, geometry, notes))
