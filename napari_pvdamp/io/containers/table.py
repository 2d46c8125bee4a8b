"""A table of whole numbers, as a program, a spreadsheet or a person saves it."""

import csv
import re
import unicodedata
from array import array
from collections.abc import Callable, Iterator
from functools import lru_cache
from pathlib import Path
from typing import NamedTuple

import numpy as np

from napari_pvdamp.errors import InputError
from napari_pvdamp.io import limits

_MAX_FILE = 64 * limits.MIB
_NUMBER = re.compile(r"[-+]?\d+([.,]\d*)?(e[-+]?\d+)?", re.IGNORECASE)
_SPREADSHEET_ERROR = re.compile(r"#(N/?[AV]|\S+[!?]|##+)")  # such as #REF!, which is no comment
_TRUTHS = {"true": 1, "false": 0, "yes": 1, "no": 0}
_NOT_WHOLE = np.inf


class Table(NamedTuple):
    remarks: str  # all that stands above the numbers
    headings: list[str]
    values: np.ndarray  # (row, column), and NaN where a cell is empty
    lines: np.ndarray  # of the file, for each row
    faults: dict[int, tuple[int, str]]  # for a column: the line and text of its first cell that is no index

    def column(self, place: int, may_have_gaps: bool = False) -> np.ndarray:
        gaps = np.isnan(self.values[:, place])
        if place in self.faults or (gaps.any() and not may_have_gaps):
            line, cell = self.faults.get(place) or (self.lines[gaps.argmax()], "")
            raise InputError(f"line {line} has {cell[:20]!r} where an index belongs. Give a whole number")
        return self.values[~gaps, place].astype(int)


@lru_cache(maxsize=8192)
def _number(cell: str) -> float:
    value = (
        float(cell.replace(",", ".")) if _NUMBER.fullmatch(cell) else _TRUTHS.get(cell.lower(), _NOT_WHOLE)
    )
    return np.nan if not cell else value if abs(value) < 2**24 and not value % 1 else _NOT_WHOLE


def _check_cells(count: int) -> None:
    limits.check_count(count, limits.MAX_TABLE_CELLS, "cells", "Save the mask as .npy")


def _rows(path: Path) -> Iterator[tuple[int, list[str]]]:
    """The rows that hold anything, with their lines. The delimiter is the one among the numbers."""
    text = limits.read_text(path, _MAX_FILE)
    if text.startswith("PK\x03"):
        raise InputError("it is a workbook. Save its sheet as CSV")
    _check_cells(max(map(text.count, "\n\r")) + max(map(text.count, ";\t|,")))
    text = re.sub(
        "[\u2212\u2013]", "-", re.sub("[\ufeff\u200b\x00\x1a]", "", unicodedata.normalize("NFKC", text))
    )
    lines = text.splitlines()
    numbers = " ".join(line.strip() for line in lines[:1000] if not re.search("[a-df-zA-DF-Z#]", line))
    delimiter = next((each for each in ";\t|," if each in (numbers or text)), " ")
    if delimiter == " ":
        _check_cells(len(lines) + sum(text.count(f"{digit} ") for digit in range(10)))
    for number, line in enumerate(lines, 1):
        cells = next(csv.reader([line.strip(" ")], delimiter=delimiter, skipinitialspace=True), [])
        if any(cells := [cell.strip(" \t'\"=[]") for cell in cells]):
            yield number, cells


def read_cells(path: Path, is_heading: Callable[[str], bool]) -> Table:
    """Read the numbers below any title, comments and headings."""
    remarks, headings, faults = list[str](), list[str](), dict[int, tuple[int, str]]()
    values, lengths, lines = array("f"), array("i"), array("i")
    for line, cells in _rows(path):
        is_error = cells[0].startswith("#") and _SPREADSHEET_ERROR.fullmatch(cells[0])
        is_comment, numbers = cells[0].startswith("#") and not is_error, [*map(_number, cells)]
        if not lines and not is_error and (is_comment or not any(map(np.isfinite, numbers))):
            if any(map(is_heading, cells)) and not (is_comment and headings):
                headings = cells
            if is_comment or not headings or headings is cells:
                remarks.append(" ".join(cells))
                continue
        if is_comment or cells == headings:
            continue
        if _NOT_WHOLE in numbers:
            for place in (place for place, value in enumerate(numbers) if value == _NOT_WHOLE):
                faults.setdefault(place, (line, cells[place]))
        values.extend(numbers)
        lengths.append(len(cells))
        lines.append(line)
    if not lines:
        raise InputError("it holds no row of indices")
    _check_cells(len(lines) * (width := max(*lengths, len(headings))))
    grid = np.full((len(lines), width), np.nan, np.float32)
    grid[np.arange(width) < np.array(lengths)[:, None]] = values
    # pandas heads unnamed columns by their numbers, and its index by nothing.
    has_index = int(np.isnan(grid[0, 0]))
    is_numbered = not headings and np.array_equal(grid[0, has_index:], np.arange(width - has_index))
    if is_numbered and len(grid) > 1 and (has_index or (width > 3 and np.isin(grid[1:], (0, 1)).all())):
        faults = {place - has_index: fault for place, fault in faults.items()}
        grid, lines = grid[1:, has_index:], lines[1:]
    return Table("\n".join(remarks), headings, grid, np.array(lines), faults)
