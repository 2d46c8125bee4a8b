"""Scanner data is a list of readouts with counters. This sorts the list into image, reference and noise."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from napari_pvdamp.errors import InputError
from napari_pvdamp.io.findings import Findings
from napari_pvdamp.io.scanner.geometry import Geometry
from napari_pvdamp.io.selection import ALL, choose

COUNTERS = ("encoding", "echo", "repetition", "phase", "set")  # each value is another image
SPARE_COUNTERS = ("segment", *(f"user{number}" for number in range(8)))  # the same, if lines would collide
POSITION_COUNTERS = ("slice", "partition", "line")
READOUT = np.dtype(
    [
        ("source", np.int64),  # what the format's reader needs to find the samples
        *((name, bool) for name in ("is_image", "is_reference", "is_noise", "is_reversed", "is_uncorrected")),
        *((name, np.int32) for name in (*POSITION_COUNTERS, "average", *COUNTERS, *SPARE_COUNTERS)),
        *((name, np.int32) for name in ("coils", "samples", "discard_before", "discard_after")),
        *((name, np.int32) for name in ("centre_sample", "centre_line", "centre_partition")),  # 0: unknown
        ("dwell", np.float32),  # microseconds per sample; 0: unknown
        ("position", np.float32, 3),  # mm: left, posterior, superior
        ("directions", np.float32, (3, 3)),  # of the readout, the lines and the slice's normal
    ]
)
MAX_READOUTS = 4_000_000

ReadSamples = Callable[[np.ndarray], Iterable[np.ndarray]]  # rows of READOUT -> (coil, sample) for each


@dataclass(frozen=True, eq=False)
class Readouts:
    """The rows of READOUT that belong to one image."""

    image: np.ndarray
    reference: np.ndarray
    noise: np.ndarray
    series: np.ndarray  # the image lines of this image and of the other echoes and frames on its grid

    @property
    def is_volume(self) -> bool:
        return bool(np.ptp(self.image["partition"]))


@dataclass(frozen=True, eq=False)
class RawData:
    """What a scanner's format gives: all readouts, a way to read them, and the geometry of one image."""

    path: Path
    table: np.ndarray
    read: ReadSamples
    geometry: Callable[[Readouts, Findings], Geometry]
    notes: Findings
    off_grid: str = ""  # the evidence, if it is not Cartesian
    read_trajectories: ReadSamples | None = None  # (component, sample) for each row, as (ky, kx[, kz])
    doubt: str = ""  # why its lines may be in another order, for which it is refused unless the user insists
    sequence_file: str | None = (
        None  # for a Pulseq scan: the name that its protocol gives, which may be empty
    )


def sort_readouts(table: np.ndarray, select: Mapping[str, int], notes: Findings) -> Readouts:
    table = table[(table["samples"] > 0) & (table["coils"] > 0)]
    image = table[table["is_image"]]
    if not len(image):
        raise InputError("it holds no image lines, only noise, calibration or other adjustment scans")
    coils = int(np.bincount(image["coils"], weights=image["coils"]).argmax())
    is_wanted = table["is_image"] | table["is_reference"] | table["is_noise"]
    is_other = table["coils"] != coils
    for left_out, what in (
        (~is_wanted, "navigator, dummy or correction scans"),
        (is_wanted & ~table["is_noise"] & is_other, f"lines with other than {coils} channels"),
        (table["is_noise"] & is_other, f"noise scans of other channels than the image's {coils}"),
    ):
        if left_out.any():
            notes.append(f"Left out {np.count_nonzero(left_out)} {what}.")
    table = table[table["coils"] == coils]

    image, chosen = _one_image(table[table["is_image"]], select, notes)
    reference = table[table["is_reference"]]
    for field, value in chosen.items():  # reference lines are often acquired only once, for all images
        if len(reference):
            is_shared = field != "slice" and value not in reference[field]
            reference = reference[reference[field] == (reference[field].min() if is_shared else value)]
    if image["is_reversed"].all():
        notes.append("The readouts are reversed, and were flipped.")
    grid = {field: value for field, value in chosen.items() if field in ("encoding", "slice")}
    return Readouts(image, reference, table[table["is_noise"]], matching(table[table["is_image"]], grid))


def _one_image(
    image: np.ndarray, select: Mapping[str, int], notes: Findings
) -> tuple[np.ndarray, dict[str, int]]:
    fields = {name: name for name in COUNTERS}
    if np.ptp(image["partition"]):
        fields["slab"] = "slice"
    fields |= {name: name for name in ("average", *SPARE_COUNTERS) if name in select}
    known = [*POSITION_COUNTERS, "average", *fields.values()]
    positions = distinct(image, known)
    for name in SPARE_COUNTERS:
        # A counter that repeats most lines tells images apart; one that repeats a few marks overlaps.
        if positions < len(image) and distinct(image, [*known, name]) > 1.5 * positions:
            fields[name] = name
            known.append(name)
            positions = distinct(image, known)

    # Counters that are already chosen narrow what the others can be.
    present = {name: np.unique(image[field]).tolist() for name, field in fields.items()}
    given = {name: value for name, value in select.items() if name in fields and value != ALL}
    narrowed = matching(image, {fields[name]: value for name, value in given.items()})
    if len(narrowed):
        present |= {name: np.unique(narrowed[fields[name]]).tolist() for name in fields if name not in given}
    chosen = {fields[name]: value for name, value in choose(present, select, notes).items()}
    if not len(image := matching(image, chosen)):
        raise InputError("no line has all the values given with --select")
    return image, chosen


def matching(rows: np.ndarray, values: Mapping[str, int]) -> np.ndarray:
    for field, value in values.items():
        rows = rows[rows[field] == value]
    return rows


def distinct(rows: np.ndarray, fields: Iterable[str]) -> int:
    """How many different combinations of `fields` occur."""
    codes = np.zeros(len(rows), np.int64)
    for field in fields:
        if np.ptp(rows[field]):
            codes = np.unique((codes << 16) + rows[field], return_inverse=True)[1]
    return int(codes.max()) + 1


def mean_repeats(rows: np.ndarray) -> float:
    """How often each line was acquired, on average."""
    return len(rows) / distinct(rows, POSITION_COUNTERS)
