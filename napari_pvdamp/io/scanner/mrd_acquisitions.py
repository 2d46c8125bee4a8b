"""What ISMRMRD's header and acquisitions mean, whether they come from HDF5 or from a stream."""

from functools import partial
from pathlib import Path

import numpy as np

from napari_pvdamp.errors import InputError
from napari_pvdamp.io.findings import Findings
from napari_pvdamp.io.guard import damaged, multiband
from napari_pvdamp.io.scanner.geometry import Geometry
from napari_pvdamp.io.scanner.mrd_header import Encoding, parse_encodings, parse_header, vendor
from napari_pvdamp.io.scanner.readouts import (
    COUNTERS,
    POSITION_COUNTERS,
    RawData,
    Readouts,
    ReadSamples,
    distinct,
)

NOISE, CALIBRATION_ONLY, CALIBRATION_AND_IMAGE, REVERSED, SURFACE_COIL = 19, 20, 21, 22, 29
NOT_IMAGE = (23, 24, 26, 27, 28, 30, 31)  # navigator, phase correction, feedback, dummy, stabilisation
HEAD_FIELDS = {
    "coils": "active_channels",
    "samples": "number_of_samples",
    "discard_before": "discard_pre",
    "discard_after": "discard_post",
    "centre_sample": "center_sample",
    "encoding": "encoding_space_ref",
    "dwell": "sample_time_us",
    "position": "position",
}
INDEX_FIELDS = {
    "line": "kspace_encode_step_1",
    "partition": "kspace_encode_step_2",
    "echo": "contrast",
    **{name: name for name in ("slice", "average", "phase", "repetition", "set", "segment")},
}
# The path of one readout through k-space. `bend` is NaN if its acquisition has no trajectory.
TRAJECTORY = np.dtype([("bend", np.float32), ("ky", np.float32), ("kz", np.float32), ("step", np.float32)])
_PLACED_BY_COUNTERS = ("cartesian", "epi", "other")  # a header's kinds of trajectory
_MIN_MM = 1  # of a field of view. KomaMRI writes metres.
_MAX_BEND = 0.25  # steps; a Cartesian readout strays by round-off alone


class _OffGridError(Exception):
    """The acquisitions' own trajectories are not even steps along evenly spaced lines."""


def fill_rows(rows: np.ndarray, heads: np.ndarray) -> None:
    def flagged(*flags: int) -> np.ndarray:
        return heads["flags"] & np.uint64(sum(1 << (flag - 1) for flag in flags)) != 0

    for field, theirs in HEAD_FIELDS.items():
        rows[field] = heads[theirs]
    for field, theirs in INDEX_FIELDS.items():
        rows[field] = heads["idx"][theirs]
    for number in range(8):
        rows[f"user{number}"] = heads["idx"]["user"][:, number]
    is_scan = ~flagged(NOISE, *NOT_IMAGE)
    rows["is_noise"], rows["is_reversed"] = flagged(NOISE), flagged(REVERSED)
    rows["is_reference"] = is_scan & flagged(CALIBRATION_ONLY, CALIBRATION_AND_IMAGE)
    rows["is_image"] = is_scan & (~flagged(CALIBRATION_ONLY) | flagged(CALIBRATION_AND_IMAGE))
    rows["is_uncorrected"] = flagged(SURFACE_COIL)
    rows["directions"] = np.stack([heads[f"{name}_dir"] for name in ("read", "phase", "slice")], axis=1)


def readout_trajectory(head: np.void, trajectory: np.ndarray) -> tuple[float, float, float, float]:
    """By how many steps a readout strays from even steps along one axis, and where it lies across it."""
    samples, axes = int(head["number_of_samples"]), int(head["trajectory_dimensions"])
    if not axes or trajectory.size != samples * axes or not trajectory.any():
        return np.nan, 0, 0, 0
    points = trajectory.reshape(samples, axes)[
        int(head["discard_pre"]) : samples - int(head["discard_post"]), :3
    ]
    if len(points) < 2:
        return np.nan, 0, 0, 0
    points = np.pad(points.astype(float), ((0, 0), (0, 3 - points.shape[1])))
    along = int(np.ptp(points, axis=0).argmax())
    step = (points[-1, along] - points[0, along]) / (len(points) - 1)
    points[:, along] -= step * np.arange(len(points))
    ky, kz = np.delete(points[0], along)
    return float(np.ptp(points, axis=0).max() / abs(step)) if step else np.inf, ky, kz, step


def _counters(coordinates: np.ndarray, counters: np.ndarray, step: float) -> np.ndarray | None:
    """Indices from the coordinates, unless the counters follow them already."""
    gaps = np.diff(np.unique(coordinates))
    gaps = gaps[gaps > 0.05 * step]
    if not gaps.size:
        return None
    if np.ptp(counters):
        line = np.polyval(np.polyfit(counters, coordinates, 1), counters)
        if np.abs(line - coordinates).max() < 0.2 * gaps.min():
            return None
    indices = (coordinates - coordinates.min()) / gaps.min()
    if np.abs(indices - indices.round()).max() > 0.2 or indices.max() > 2**15:
        raise _OffGridError
    return indices.round().astype(np.int32)


def _follow_trajectories(table: np.ndarray, trajectories: np.ndarray, notes: Findings) -> set[int]:
    """Heed the acquisitions' own trajectories. Gives the encodings that they show to be Cartesian."""
    cartesian = set()
    for number in np.unique(table["encoding"][table["is_image"] & ~np.isnan(trajectories["bend"])]):
        at = (
            (table["is_image"] | table["is_reference"])
            & (table["encoding"] == number)
            & ~np.isnan(trajectories["bend"])
        )
        if trajectories["bend"][at].max() > _MAX_BEND:
            raise _OffGridError
        cartesian.add(int(number))
        table["is_reversed"][at] |= (trajectories["step"][at] < 0) & (trajectories["step"][at] > 0).any()
        for field, name in (("line", "ky"), ("partition", "kz")):
            coordinates = trajectories[name][at]
            indices = _counters(coordinates, table[field][at], float(np.abs(trajectories["step"][at]).max()))
            if indices is not None:
                table[field][at], table[f"centre_{field}"][at] = (
                    indices,
                    indices[np.abs(coordinates).argmin()],
                )
                notes.append(
                    f"The {field} counters do not follow the acquisitions' trajectories, which were used."
                )
    return cartesian


def _sort_out_surface_coil_lines(table: np.ndarray, notes: Findings) -> None:
    """One flag marks both a separate scan, and image lines that Siemens' converter left uncorrected."""
    image = table[table["is_image"]]
    flagged, fields = image["is_uncorrected"], (*POSITION_COUNTERS, "average", *COUNTERS)
    if flagged.all() or not flagged.any():
        return
    new_positions = distinct(image, fields) - distinct(image[~flagged], fields)
    is_unlike = any(
        not np.isin(image[name][flagged], image[name][~flagged]).all()
        for name in ("encoding", "samples", "coils")
    )
    if is_unlike or new_positions < 0.8 * distinct(image[flagged], fields):
        table["is_image"] &= ~table["is_uncorrected"]
    else:
        notes.warn(
            f"{flagged.sum()} image lines need Siemens' raw-data correction, whose factors ISMRMRD does not "
            "keep, so the contrast may be wrong. Read the .dat file itself."
        )


def _encoded_matrix(encoding: Encoding, kept: float, samples: int) -> tuple[int, int] | None:
    """The (ky, kx) matrix that a trajectory's edge stands for, in the share `kept` of the field of
    view.

    None if the header only counts samples and shots there, as some converters' do.
    """
    (across, down, _), (columns, rows, _) = encoding.matrix, encoding.recon_matrix
    share = across * kept / max(columns, 1)
    if min(across, rows, columns) < 2 or (share > 1 and (across != down or across == samples)):
        return None
    return round(rows * share), round(columns * share)


def _geometry(
    encodings: list[Encoding], cartesian: set[int], is_siemens: bool, readouts: Readouts, notes: Findings
) -> Geometry:
    number = int(readouts.image["encoding"][0])
    encoding = encodings[number]
    if encoding.multiband > 1:
        raise multiband(encoding.multiband)
    if encoding.trajectory in _PLACED_BY_COUNTERS[1:] and number not in cartesian:
        notes.warn(
            f"The header's trajectory is '{encoding.trajectory}' and the acquisitions give none. They were "
            "placed by their counters, with no regridding of any ramps."
        )
    if encoding.matrix[2] > 1 and not readouts.is_volume and np.ptp(readouts.image["slice"]):
        notes.append("The third axis is stored as slices, and was taken to be in image space already.")
    shares = [
        wanted / whole if whole else 0
        for wanted, whole in zip(encoding.recon_field_of_view, encoding.field_of_view, strict=True)
    ]
    to_mm = 1000 if 0 < max(encoding.field_of_view[:2]) < _MIN_MM else 1
    if to_mm > 1:
        notes.warn(
            f"The header's field of view of {encoding.field_of_view[0]:g} mm is too small to believe, and "
            "was taken to be in metres. Check the voxel size."
        )
    return Geometry(
        encoding.matrix,
        [to_mm * side for side in encoding.field_of_view],
        1 / (shares[0] or 1),
        shares[1:],
        to_mm * encoding.thickness,
        is_siemens,
        (encoding.recon_matrix[1], encoding.recon_matrix[0]) if min(encoding.recon_matrix[:2]) > 1 else None,
        _encoded_matrix(encoding, shares[0] or 1, int(readouts.image["samples"].max())),
    )


def as_places(stored: np.ndarray, samples: int) -> np.ndarray:
    """(component, sample) as (ky, kx[, kz]). A density weight, which Gadgetron keeps as kz, is dropped."""
    if stored.size < 2 * samples or stored.size % samples:
        raise InputError("one of its acquisitions has no trajectory of two components or more")
    kx, ky, *others = stored.reshape(samples, -1).T
    is_weight = others and others[0].min() >= 0 and np.ptp(others[0]) > 0
    return np.array([ky, kx] if not others else [ky, kx, 0 * ky if is_weight else others[0]])


def raw_data(
    path: Path,
    xml: bytes,
    table: np.ndarray,
    trajectories: np.ndarray,
    read: ReadSamples,
    read_trajectories: ReadSamples | None,
    notes: Findings,
) -> RawData:
    encodings = parse_encodings(xml) if xml else []
    if not encodings:
        raise InputError("its ISMRMRD header (xml) is missing or describes no encoding")
    if (table["encoding"][table["is_image"] | table["is_reference"]] >= len(encodings)).any():
        raise damaged("an acquisition refers to an encoding that the header lacks")
    imaged = {encodings[number].field_of_view for number in np.unique(table["encoding"][table["is_image"]])}
    for number, encoding in enumerate(encodings):
        own = table["encoding"] == number
        table["centre_line"][own], table["centre_partition"][own] = (
            encoding.centre_line or 0,
            encoding.centre_partition or 0,
        )
        if imaged and encoding.field_of_view not in imaged and table["is_reference"][own].any():
            table["is_reference"][own] = False
            notes.append("The reference lines have another field of view, and are not used.")
        elif encoding.calibration_mode == "embedded" and table["is_image"][own].any():
            embedded = own & table["is_reference"] & ~table["is_image"]
            table["is_image"] |= embedded
            if embedded.any():
                notes.append(f"{embedded.sum()} embedded reference lines are image data too.")
    _sort_out_surface_coil_lines(table, notes)
    used, off_grid = {*np.unique(table["encoding"][table["is_image"]]).tolist()}, ""
    try:
        placed = _follow_trajectories(table, trajectories, notes)
    except _OffGridError:
        placed, off_grid = used, "its acquisitions' trajectories say so"
    for kind in {encodings[number].trajectory for number in used - placed} - {*_PLACED_BY_COUNTERS}:
        off_grid, read_trajectories = f"its header says {kind}", None
    notes.header = parse_header(xml)
    geometry = partial(_geometry, encodings, placed, "siemens" in vendor(xml))
    return RawData(path, table, read, geometry, notes, off_grid, read_trajectories)
