"""Philips' pair of files: a text .list with a row for each channel's vector, and a .data of complex64."""

import re
from collections.abc import Iterator, Mapping
from functools import partial
from pathlib import Path

import numpy as np

from napari_pvdamp.errors import InputError
from napari_pvdamp.io import limits
from napari_pvdamp.io.containers.array_file import check_unchanged, file_version
from napari_pvdamp.io.containers.cfl import paired_file
from napari_pvdamp.io.files_read import count_as_read
from napari_pvdamp.io.findings import Findings
from napari_pvdamp.io.guard import cut_off, damaged
from napari_pvdamp.io.scanner.geometry import Geometry
from napari_pvdamp.io.scanner.header_checks import occurrences
from napari_pvdamp.io.scanner.philips_ranges import ImageRanges
from napari_pvdamp.io.scanner.readouts import MAX_READOUTS, READOUT, RawData, Readouts

_COLUMNS = [
    "mix",
    "dyn",
    "card",
    "echo",
    "loca",
    "chan",
    "extr1",
    "extr2",
    "ky",
    "kz",
    "n.a.",
    "aver",
    "sign",
    "rf",
    "grad",
    "enc",
    "rtop",
    "rr",
    "size",
    "offset",
]
_VECTOR = np.dtype([(name, np.int64) for name in ("is_noise", *_COLUMNS)])
_COUNTERS = {
    **{"set": "mix", "repetition": "dyn", "phase": "card", "echo": "echo", "slice": "loca"},
    **{"user0": "extr1", "user1": "extr2", "average": "aver", "line": "ky", "partition": "kz"},
}
_KINDS = ("STD", "NOI", "REJ", "PHX", "FRX", "NAV", "DNA")
_SETTING = re.compile(r"\.\s+(\d+)\s+(\d+)\s+(\d+)\s+(\S[^:]*?)\s*:\s*(.*)")
_MAX_LIST_BYTES = 512 * limits.MIB

Settings = dict[tuple[str, int, int, int], str]  # by name, mix, echo and location


def _parse(path: Path, notes: Findings) -> tuple[Settings, np.ndarray]:
    settings: Settings = {}
    numbers, others, is_open = bytearray(), 0, False
    for number, line in enumerate(map(str.strip, limits.read_text(path, _MAX_LIST_BYTES).splitlines()), 1):
        kind, *words = line.split() or [""]
        if kind in ("STD", "NOI"):
            try:
                numbers += (
                    np.array([kind == "NOI", *map(int, words)], np.int64).reshape(1 + len(_COLUMNS)).tobytes()
                )
            except (ValueError, OverflowError):
                raise damaged(f"line {number} of {path.name} is not {len(_COLUMNS)} whole numbers") from None
        elif match := _SETTING.fullmatch(line):
            settings[match[4], int(match[1]), int(match[2]), int(match[3])] = match[5].replace(",", ".")
        elif "OF DATA VECTOR INDEX" in line:
            is_open = "START" in line
        others += kind in _KINDS[2:]
    if is_open:
        raise damaged(f"{path.name} stops before the end of its index")
    if not numbers:
        raise InputError(
            f"{path.name} lists no image vectors (STD). It is not a Philips .list file, or is cut off"
        )
    if others:
        notes.append(f"Left out {others} navigator, rejected or correction vectors.")
    return settings, np.frombuffer(numbers, _VECTOR)


def _numbers(settings: Settings, name: str, mix: int = 0, echo: int = 0, location: int = 0) -> list[float]:
    keys = (mix, echo, location), (mix, echo, 0), (mix, 0, location), (mix, 0, 0), (0, 0, 0)
    text = next((settings[name, *key] for key in keys if settings.get((name, *key))), "")
    try:
        values = [float(word) for word in text.split()]
    except ValueError:
        values = [np.nan]
    if not np.isfinite(values).all():
        raise damaged(f"its list gives {name} as '{text[:40]}'")
    return values


def _geometry(settings: Settings, readouts: Readouts, notes: Findings) -> Geometry:
    numbers = partial(
        _numbers, settings, mix=int(readouts.image["set"][0]), echo=int(readouts.image["echo"][0])
    )
    ranges = [numbers(f"k{axis}_range") or [0, -1] for axis in "xyz"]
    factors = [max([*numbers(f"k{axis}_oversample_factor"), 1]) for axis in "xyz"]
    for axis in "YZ":
        if (factor := max([*numbers(f"{axis}-direction SENSE factor"), 1])) > 1.05:
            notes.warn_of_defect(
                f"The scan used SENSE of {factor:g} along {axis.lower()}. Its lines are numbered without "
                "gaps and it has no calibration, so the image is folded."
            )
    matrix = [int(max(-2 * low, 2 * high + 1, 0)) for low, high in ranges]
    return Geometry(matrix, (0, 0, 0), factors[0], [1 / factor for factor in factors[1:]])


def _readouts(settings: Settings, vectors: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The table of readouts, and their vectors' offsets: each one's channels in turn, from its `source`."""
    keys = [np.where(vectors["is_noise"] & (name != "loca"), 0, vectors[name]) for name in _COUNTERS.values()]
    keys += [vectors["is_noise"], vectors["size"]]
    keys.append(
        occurrences(np.rec.fromarrays([*keys, vectors["chan"]]), tuple(f"f{n}" for n in range(len(keys) + 1)))
    )
    order = np.lexsort([vectors["chan"], *keys])
    starts = np.flatnonzero(np.r_[True, np.any([np.diff(key[order]) != 0 for key in keys], axis=0)])
    if len(starts) > MAX_READOUTS:
        raise InputError(f"it has too large a number of readouts for the limit of {MAX_READOUTS:,}")
    first, table = vectors[order[starts]], np.zeros(len(starts), READOUT)
    is_image = first["is_noise"] == 0
    table["source"], table["coils"] = starts, np.diff(starts, append=len(vectors))
    table["samples"], table["is_image"], table["is_noise"] = (
        first["size"] // limits.SAMPLE_BYTES,
        is_image,
        ~is_image,
    )
    for field, name in _COUNTERS.items():
        values = first[name] * is_image
        # Lines are numbered about 0, and may be mirrored. A centre of 0 would mean unknown.
        centre = 1 + np.abs(values).max() if field in ("line", "partition") else 0
        if not 0 <= (values + centre).min() <= (values + centre).max() < 2**16:
            raise damaged(f"its list has an impossible {name}")
        table[field] = values + centre
        if centre:
            table[f"centre_{field}"] = centre
    for mix, echo in {*zip(table["set"].tolist(), table["echo"].tolist(), strict=True)}:
        own = (table["set"] == mix) & (table["echo"] == echo)
        table["centre_sample"][own] = np.clip(-min([*_numbers(settings, "kx_range", mix, echo), 0]), 0, 2**16)
    return table, vectors["offset"][order]


def open_raw(path: Path, variable: str | None, select: Mapping[str, int]) -> RawData:
    if variable:
        raise InputError("a Philips file has no variables; choose a part of it with --select")
    index, data, notes = paired_file(path, ".list"), paired_file(path, ".data"), Findings()
    count_as_read(index, data)
    for needed in (index, data):
        if not needed.is_file():
            raise InputError(f"{needed.name} is missing. Philips' .list and .data must lie side by side")
    settings, vectors = _parse(index, notes)
    version, sizes = file_version(data), vectors["size"]
    if (
        min(sizes.min(), vectors["offset"].min()) < 0
        or (sizes % limits.SAMPLE_BYTES).any()
        or sizes.max() > 2**30
    ):
        raise damaged("a vector of impossible size or offset")
    if (needed_bytes := int((vectors["offset"].astype(float) + sizes).max())) > version[0]:
        raise cut_off(needed_bytes, version[0])
    if (vectors["sign"][vectors["is_noise"] == 0] < 0).any():
        notes.warn(
            "Some readouts ran under a reversed gradient. They were taken as stored, "
            "with no phase correction."
        )
    table, offsets = _readouts(settings, vectors)
    ranges = ImageRanges(partial(_numbers, settings), table, notes)

    def read(rows: np.ndarray) -> Iterator[np.ndarray]:
        check_unchanged(data, version)
        with data.open("rb") as file:
            for source, coils, samples in rows[["source", "coils", "samples"]].tolist():
                values = np.empty((coils, samples), "<c8")
                for channel, offset in zip(values, offsets[source : source + coils].tolist(), strict=True):
                    file.seek(offset)
                    file.readinto(channel.view(np.uint8).data)
                yield ranges.applied(values, source)

    return RawData(path, ranges.table, read, partial(_geometry, settings), notes)
