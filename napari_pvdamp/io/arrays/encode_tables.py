"""Reads a table of phase encodes as a mask, also as a spreadsheet or a person has saved it."""

import codecs
import csv
import re
import unicodedata
from itertools import dropwhile
from pathlib import Path
from typing import NamedTuple

import numpy as np

from napari_pvdamp.errors import AmbiguousInputError, InputError
from napari_pvdamp.io import limits
from napari_pvdamp.io.guard import reading
from napari_pvdamp.mri.checks import shape_text

TABLE_SUFFIXES = (".csv", ".tsv", ".txt")
_ORIGINS = {
    "from-0": r"from ?0|(zero|0) ?based",
    "from-1": r"from ?1|(one|1) ?based",
    "from-centre": r"cent(re|er)",
}
_ROLES = {0: r"ky|y|lin|lines?|rows?|pe ?1?|phase ?encodes?", 1: r"kx|kz|x|z|par|partitions?|columns?|pe ?2"}
_FRAME = r"frames?|repetitions?|rep"
_NUMBER = re.compile(r"[-+]?\d+([.,]\d*)?(e[-+]?\d+)?", re.IGNORECASE)
_SPREADSHEET_ERROR = re.compile(r"#(N/?[AV]|\S+[!?]|##+)")  # such as #REF!, which is no comment
_LONGEST_HEADING = 4  # words; a longer one is a title
_LARGEST_FILE = 64 * limits.MIB


class _Row(NamedTuple):
    line: int
    cells: list[str]


class _Column(NamedTuple):
    values: np.ndarray
    origin: str | None  # that its heading states


def _text(path: Path) -> str:
    if path.stat().st_size > _LARGEST_FILE:
        raise InputError(f"it is too large for a table, at over {limits.size_text(_LARGEST_FILE)}")
    data = path.read_bytes()
    if data.startswith(b"PK"):
        raise InputError("it is a workbook. Save its sheet as CSV")
    encoding = "utf-16" if data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)) else "utf-8-sig"
    text = unicodedata.normalize("NFKC", data.decode(encoding, errors="replace"))
    return re.sub("[\u2212\u2013]", "-", re.sub("[\ufeff\u200b\x00\x1a]", "", text))


def _rows(text: str) -> list[_Row]:
    """The rows that hold anything. The delimiter is the one among the numbers."""
    numbers = " ".join(line.strip() for line in text.splitlines() if not re.search("[a-df-zA-DF-Z#]", line))
    delimiter = next((each for each in ";\t|," if each in (numbers or text)), " ")
    rows = []
    for number, line in enumerate(text.splitlines(), 1):
        cells = next(csv.reader([line.strip(" ")], delimiter=delimiter, skipinitialspace=True), [])
        if any(cells := [cell.strip(" \t'\"=") for cell in cells]):
            rows.append(_Row(number, cells))
    return rows


def _words(text: str) -> str:
    return " ".join(re.sub(r"[\W_]+", " ", text.lower()).split())


def _origin_in(text: str) -> str | None:
    found = [origin for origin, pattern in _ORIGINS.items() if re.search(pattern, _words(text))]
    return found[0] if len(found) == 1 else None


def _is_comment(row: _Row) -> bool:
    return row.cells[0].startswith("#") and not _SPREADSHEET_ERROR.fullmatch(row.cells[0])


def _is_data(row: _Row) -> bool:
    return not _is_comment(row) and any(map(_NUMBER.fullmatch, row.cells))


def _is_named(heading: str, pattern: str) -> bool:
    return bool(re.match(rf"({pattern})(from|\b)", _words(heading)))


def _values(rows: list[_Row], place: int) -> np.ndarray:
    values = []
    for row in rows:
        cell = row.cells[place] if place < len(row.cells) else ""
        value = float(cell.replace(",", ".")) if _NUMBER.fullmatch(cell) else np.nan
        if not abs(value) < 2**31 or value % 1:
            raise InputError(f"line {row.line} has {cell[:20]!r} where an index belongs. Give a whole number")
        values.append(int(value))
    return np.array(values)


def _unnamed_columns(rows: list[_Row]) -> list[np.ndarray]:
    """The one or two columns of indices, without a running number. A single row is a list of lines."""
    if len(rows) == 1:
        return [_values([_Row(rows[0].line, [cell]) for cell in rows[0].cells if cell], 0)]
    places = sorted({place for row in rows for place, cell in enumerate(row.cells) if cell})
    columns = [_values(rows, place) for place in places]
    if columns[1:] and columns[0][0] in (0, 1) and (np.diff(columns[0]) == 1).all():
        del columns[0]
    if columns[2:]:
        raise InputError("its columns have no known names. Head those of the indices ky, and kx for points")
    return columns


def _are_flags(values: np.ndarray, side: int) -> bool:
    """Whether a column says of each line if it is taken. Indices would not repeat so."""
    if len(values) <= 2 or not np.isin(values, (0, 1)).all():
        return False
    if len(values) != side:
        raise InputError(f"it has a 1 or a 0 for each of {len(values)} lines, and this scan has {side}")
    return True


def _indices(column: _Column, side: int, answer: str | None, notes: list[str]) -> np.ndarray:
    starts = {"from-0": 0, "from-1": -1, "from-centre": side // 2}
    low, high, origin = column.values.min(), column.values.max(), column.origin or answer
    fitting = [
        name
        for name, start in starts.items()
        if -start <= low and high < side - start and origin in (None, name)
    ]
    if not fitting:
        counting = f", counted {origin.replace('-', ' ')}" if origin else ""
        raise InputError(f"its indices run from {low} to {high}, which do not fit {side} lines{counting}")
    if fitting[1:]:
        remedy = f"Choose with FILE:{fitting[0]} (variable= in Python): {'; '.join(fitting)}"
        raise AmbiguousInputError("it does not say how its indices count", "variable", fitting, remedy)
    if not origin:
        notes.append(f"The table's indices fit only if they count {fitting[0].replace('-', ' ')}.")
    return column.values + starts[fitting[0]]


def _columns(rows: list[_Row], notes: list[str]) -> tuple[dict[int, list[_Column]], np.ndarray]:
    """The columns of each axis, and each row's frame."""
    heading = next(
        (row for row in rows if not _is_data(row) and any(map(_is_heading, row.cells))), _Row(0, [])
    )
    data = [
        row for row in rows if row.line > heading.line and not _is_comment(row) and row.cells != heading.cells
    ]
    if not heading.cells:  # a title may stand above the numbers
        data = [*dropwhile(lambda row: not _is_data(row) and row.cells[0][:1] != "#", data)]
    if not data:
        raise InputError("it holds no row of indices")
    remarks = (" ".join(row.cells) for row in rows if row.line < data[0].line)
    stated = _origin_in(
        " ".join(text for text in remarks if re.search("count|ind(ex|ices)|based", text.lower()))
    )
    named = {
        axis: [
            _Column(_values(data, place), _origin_in(name) or stated)
            for place, name in enumerate(heading.cells)
            if _is_named(name, pattern)
        ]
        for axis, pattern in _ROLES.items()
    }
    frames = [_values(data, place) for place, name in enumerate(heading.cells) if _is_named(name, _FRAME)]
    if not any(named.values()):
        columns = _unnamed_columns(data)
        named = {axis: [_Column(values, stated)] for axis, values in enumerate(columns)}
        notes.append(f"The table names no axis, and was taken for {'(ky, kx)' if columns[1:] else 'ky'}.")
    return {axis: each for axis, each in named.items() if each}, np.unique(frames[0], return_inverse=True)[
        1
    ] if frames else np.zeros(1, int)


def _is_heading(cell: str) -> bool:
    return len(cell.split()) <= _LONGEST_HEADING and any(
        _is_named(cell, pattern) for pattern in _ROLES.values()
    )


def read_table(path: Path, shape: tuple[int, ...], answer: str | None, notes: list[str]) -> np.ndarray:
    """The (ky, kx) mask, or one for each frame. `answer` says how indices count, if the table does not."""
    with reading(path):
        if answer not in (None, *_ORIGINS):
            raise InputError(f"a table's indices count {', '.join(_ORIGINS)}, and not {answer!r}")
        text = _text(path)
        if (matrix := re.search(r"(?i)matrix (\d+) x (\d+)", text)) and (
            *map(int, matrix.groups()),
        ) != shape:
            raise InputError(
                f"it is for a matrix of {matrix[1]} x {matrix[2]}, and this scan's is {shape_text(shape)}"
            )
        columns, frames = _columns(_rows(text), notes)
        at: list[np.ndarray | slice] = [slice(None), slice(None)]
        for axis, each in columns.items():
            if len(columns) == len(frames) == 1 and _are_flags(each[0].values, shape[axis]):
                notes.append("The table was taken for a 1 or a 0 for each line, and not for indices.")
                at[axis] = np.flatnonzero(each[0].values)
                continue
            first, *others = (_indices(column, shape[axis], answer, notes) for column in each)
            if any(not np.array_equal(other, first) for other in others):
                raise InputError("its two columns of one axis disagree. Mend or delete the one that is wrong")
            at[axis] = first
        masks = np.zeros((frames.max() + 1, *shape), bool)
        masks[frames, at[0], at[1]] = True
    return masks if len(masks) > 1 else masks[0]
