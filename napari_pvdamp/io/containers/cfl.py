"""BART's pair of files: a text .hdr with the sizes, and a .cfl of column-major complex64."""

import math
from pathlib import Path

import numpy as np

from napari_pvdamp.errors import InputError
from napari_pvdamp.io import limits
from napari_pvdamp.io.containers.array_file import ArrayFile, raw_array

SAMPLE = np.dtype("<c8")
DIMENSIONS = 16
SLICE_DIMENSION = 13
MAX_HEADER_BYTES = 16 * limits.MIB


def paired_file(path: Path, suffix: str) -> Path:
    """The file beside `path` with the other suffix of the pair, in whichever case exists."""
    spellings = [suffix.upper(), suffix] if path.suffix.isupper() else [suffix, suffix.upper()]
    candidates = [path.with_suffix(spelling) for spelling in spellings]
    return next((candidate for candidate in candidates if candidate.exists()), candidates[0])


def header_sections(path: Path) -> dict[str, list[str]]:
    """The lines under each "# Title", by lower-case title."""
    sections: dict[str, list[str]] = {}
    lines = sections.setdefault("", [])
    for line in limits.read_text(path, MAX_HEADER_BYTES).splitlines():
        line = line.strip(" \t\xa0\x1a")
        if line.startswith("#"):
            lines = sections.setdefault(line[1:].strip().lower(), [])
        elif line:
            lines.append(line)
    return sections


def data_file(header: Path) -> Path:
    named = header_sections(header).get("data")
    return header.parent / named[0] if named else paired_file(header, ".cfl")


def open_cfl(path: Path) -> ArrayFile:
    """Open the pair from either of its files."""
    header = path if path.suffix.lower() == ".hdr" else paired_file(path, ".hdr")
    if not header.is_file():
        raise InputError(f"its header {header.name} is missing. BART's .cfl and .hdr must lie side by side")
    sections = header_sections(header)
    shape = _sizes(sections, header)
    data = data_file(header) if header == path or "data" in sections else path
    if not data.is_file():
        raise InputError(f"the data file {data.name} that belongs to {header.name} is missing")
    array = raw_array("", data, 0, shape, SAMPLE, column_major=True)
    declared, present = math.prod(shape) * SAMPLE.itemsize, data.stat().st_size
    if present != declared:
        raise InputError(
            f"{header.name} declares {declared:,} bytes but {data.name} has {present:,}. "
            "The two do not belong together, or the samples are not complex64"
        )
    return ArrayFile(path, "BART .cfl", [array], "bart")


def _sizes(sections: dict[str, list[str]], header: Path) -> tuple[int, ...]:
    words = (sections.get("dimensions") or [""])[0].split()
    if not words or not all(word.isdecimal() and int(word) > 0 for word in words):
        raise InputError(
            f"{header.name} is not a BART header: it needs a line '# Dimensions' and, "
            "below it, sizes that are positive whole numbers"
        )
    sizes = [int(word) for word in words] + [1, 1, 1]
    while len(sizes) > 4 and sizes[-1] == 1:
        sizes.pop()
    return tuple(sizes)
