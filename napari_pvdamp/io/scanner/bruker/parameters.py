"""ParaVision's parameter files, which are JCAMP-DX text."""

import re
from pathlib import Path

import numpy as np

from napari_pvdamp.errors import InputError
from napari_pvdamp.io import limits
from napari_pvdamp.io.guard import damaged

MAX_FILE_BYTES = 32 * limits.MIB  # a table of every line of a large 3-D scan takes a few
MAX_VALUES = 2**22  # in one array, once its runs are written out

_LABEL = re.compile(r"^[ \t]*##\$?([^=\n]{1,200})=", re.MULTILINE)
_COMMENT = re.compile(r"^[ \t]*\$\$.*", re.MULTILINE)
_SHAPE = re.compile(r"[ \t]*\([ \t]+[\d, \t]{1,100}\)[ \t]*\n")  # a structure has no space after its bracket
_VALUE = re.compile(r"@(\d+)\*\(\s*([^()\s]*)\s*\)|([^\s(),]+)")


class Parameters:
    """Values are parsed only when they are asked for, so an odd one that is not needed does no harm."""

    def __init__(self, text: str) -> None:
        _, *parts = _LABEL.split(_COMMENT.sub("", re.sub(r"\r\n?", "\n", text)))
        self._values = dict(zip(map(str.strip, parts[::2]), parts[1::2], strict=True))

    @classmethod
    def read(cls, *paths: Path) -> "Parameters":
        return cls("\n".join(map(_text_of, paths)))

    def text(self, name: str) -> str:
        """A parameter as text. It is empty if that is absent."""
        value = self._values.get(name, "")
        shape = _SHAPE.match(value)
        return value[shape.end() if shape else 0 :].strip().removeprefix("<").removesuffix(">")

    def numbers(self, name: str, most: int | None = None) -> np.ndarray:
        """Flat, and empty if it is absent. `most` takes the first few of a structure with words."""
        words, counts = list[str](), list[int]()
        for match in _VALUE.finditer(self.text(name)):
            if len(words) == most:
                break
            run, repeated, single = match.groups()
            counts.append(min(int(run[:12]), MAX_VALUES + 1) if run else 1)
            words.append(single or repeated)
        if sum(counts) > MAX_VALUES:
            raise InputError(f"its {name} is too large for the limit of {MAX_VALUES:,} values")
        try:
            values = np.array(words, float)
        except ValueError:
            values = np.array([np.nan])
        if not np.isfinite(values).all():
            raise damaged(f"its {name} is not numbers: {' '.join(self.text(name).split())[:40]}")
        return np.repeat(values, counts)

    def integers(self, name: str, most: int | None = None) -> np.ndarray:
        values = self.numbers(name, most)
        if (values != np.rint(values)).any() or (np.abs(values) >= 2**31).any():
            raise damaged(f"its {name} is not whole numbers")
        return values.astype(np.int64)

    def count(self, name: str, default: int | None = None) -> int:
        """A parameter's first number, which must be 1 or more."""
        values = self.integers(name, most=1)
        if not values.size and default is not None:
            return default
        if not values.size or values[0] < 1:
            raise damaged(f"its {name} is {'missing' if not values.size else values[0]}")
        return int(values[0])

    def per(self, name: str, count: int, default: float) -> np.ndarray:
        """One value for each of `count` axes, slices or packages."""
        values = self.numbers(name)
        return values[:count] if len(values) >= count else np.full(count, default)


def _text_of(path: Path) -> str:
    if not path.is_file():
        raise InputError(f"{path.name} is missing. A Bruker scan needs its whole folder")
    text = limits.read_text(path, MAX_FILE_BYTES)
    if "##END=" not in text:
        raise damaged(f"{path.name} stops before its end")
    return text
