"""Reads a table of phase encodes as a mask. It takes a few plain forms, and names them if it is none."""

import re
from itertools import zip_longest
from pathlib import Path
from typing import NamedTuple

import numpy as np

from napari_pvdamp.errors import AmbiguousInputError, InputError
from napari_pvdamp.io import limits
from napari_pvdamp.io.arrays.masks import MASK_READINGS, as_mask, centred
from napari_pvdamp.io.containers.table import Table, read_cells
from napari_pvdamp.io.guard import reading
from napari_pvdamp.io.scan import Origin
from napari_pvdamp.mri.checks import shape_text
from napari_pvdamp.mri.sampling.density import central_window

TABLE_SUFFIXES = (".csv", ".tsv", ".txt")
_ORIGINS = {
    "from-0": r"from ?0|(zero|0) ?based",
    "from-1": r"from ?1|(one|1) ?based",
    "from-centre": r"cent(re|er)",
}
_HEADINGS = {
    "ky": r"ky|y|lin|lines?|rows?|pe ?1?|phase ?encodes?",
    "kx": r"kx|kz|x|z|par|partitions?|columns?|pe ?2",
    "frame": r"frames?|repetitions?|rep",
    "sampled": r"(is )?(sampled?|acquired?|measured?|taken?|mask|keep|kept|used?|on)",
    "skipped": r"(is )?(skip(ped)?|missing|dropped|unsampled|not (sampled|acquired))",
}
_MAX_HEADING = 4  # words; a longer one is a title
_FORMS = (
    "A table is a list of lines, a 1 or 0 for each line or point, or has columns headed ky, and as needed "
    "kx, frame and sampled"
)


class _Column(NamedTuple):
    role: str | None  # a key of _HEADINGS
    values: np.ndarray
    origin: str | None = None  # that its heading states


def _words(text: str) -> str:
    return " ".join(re.sub(r"[\W_]+", " ", text.lower()).split())


def _origin_in(text: str) -> str | None:
    found = [origin for origin, pattern in _ORIGINS.items() if re.search(pattern, _words(text))]
    return found[0] if len(found) == 1 else None


def _role(heading: str) -> str | None:
    roles = (
        role for role, pattern in _HEADINGS.items() if re.match(rf"({pattern})(from|\b)", _words(heading))
    )
    return next(roles, None) if len(heading.split()) <= _MAX_HEADING else None


def _is_binary(values: np.ndarray) -> bool:
    """Whether it holds a 1 or a 0 for each line. Indices would not repeat so."""
    return values.size > 2 and bool(np.isin(values, (0, 1)).all())


def _headed(table: Table, shape: tuple[int, ...]) -> list[_Column]:
    columns = [
        _Column(role, table.column(place), _origin_in(name))
        for place, name in enumerate(table.headings)
        if (role := _role(name))
    ]
    places = np.unique([each.values for each in columns if each.role in ("ky", "kx")], axis=1).shape[1]
    if places not in (*shape, np.prod(shape)) or {"sampled", "skipped"} & {each.role for each in columns}:
        return columns
    # Beside a row for every line, a column with gaps, words or several zeros must tell which are taken.
    unknown = [
        place
        for place, (name, values) in enumerate(zip_longest(table.headings, table.values.T, fillvalue=""))
        if not _role(name)
        and np.sum((values == 0) | ~np.isfinite(values)) > 1
        and np.nan_to_num(values).any()
    ]
    if not unknown:
        return columns
    if unknown[1:] or not _is_binary(table.values[:, unknown[0]]):
        raise InputError(f"it lists every line, and does not say which are sampled. {_FORMS}")
    return [*columns, _Column("sampled", table.column(unknown[0]))]


def _unheaded(table: Table, notes: list[str]) -> list[_Column]:
    places = np.flatnonzero(~np.isnan(table.values).all(axis=0)).tolist()
    count = sum(len(table.column(place, may_have_gaps=True)) for place in places)
    listed = table.values[~np.isnan(table.values)].astype(int)
    is_list = len(table.values) == 1 or _is_binary(listed) or (places[2:] and len({*listed}) == count)
    columns = [listed] if is_list else [*map(table.column, places)]
    columns = [each for each in columns if np.ptp(each)] or columns[:1]
    if columns[1:] and _is_binary(columns[-1]):
        roles = [*("ky", "kx")[: len(columns) - 1], "sampled"]
    else:
        columns = columns[bool(columns[1:]) and columns[0][0] in (0, 1) and all(np.diff(columns[0]) == 1) :]
        is_wrapped = len(columns) == 2 and len({*listed}) == count > 8  # points share their lines
        columns, roles = ([listed], ["ky"]) if is_wrapped else (columns, ["ky", "kx"][: len(columns)])
    if len(roles) < len(columns):
        raise InputError(f"its {len(columns)} columns have no known names. {_FORMS}")
    notes.append(f"The table names no axis, and was taken for {', '.join(roles)}.")
    return [*map(_Column, roles, columns)]


def _indices(values: np.ndarray, side: int, origin: str | None, notes: list[str]) -> np.ndarray:
    starts, low, high = {"from-0": 0, "from-1": -1, "from-centre": side // 2}, values.min(), values.max()
    fitting = [
        name for name, at in starts.items() if -at <= low <= high < side - at and origin in (None, name)
    ]
    if not fitting:
        counting = f", counted {origin.replace('-', ' ')}" if origin else ""
        raise InputError(f"its indices run from {low} to {high}, which do not fit {side} lines{counting}")
    if fitting[1:]:
        remedy = f"Choose with FILE:{fitting[0]} (variable= in Python): {'; '.join(fitting)}"
        raise AmbiguousInputError("it does not say how its indices count", "variable", fitting, remedy)
    if not origin:
        notes.append(f"The table's indices fit only if they count {fitting[0].replace('-', ' ')}.")
    return values + starts[fitting[0]]


def _mask(columns: list[_Column], shape: tuple[int, ...], origin: str | None, notes: list[str]) -> np.ndarray:
    axes = [each for each in columns if each.role in ("ky", "kx")]
    # A column that never changes, as Par in a 2-D scan, is no axis. Ours say how they count, and always are.
    constants = {each.values[0] for each in axes if not np.ptp(each.values) and len(each.values) > 1}
    axes = [each for each in axes if np.ptp(each.values) or each.origin] or axes[:1]
    if not origin and constants in ({0}, {1}) and axes[0].values.min() >= min(constants):
        origin = f"from-{min(constants)}"  # as its only partition does
    if len(columns) == 1 and _is_binary(flags := axes[0].values):
        if len(flags) != (side := shape[axes[0].role == "kx"]):
            raise InputError(f"it has a 1 or a 0 for each of {len(flags)} lines, and this scan has {side}")
        notes.append("The table was taken for a 1 or a 0 for each line, and not for indices.")
        axes = [axes[0]._replace(values=np.arange(side), origin="from-0")]
        columns = [_Column("sampled", flags)]
    taken, frames = np.ones(len(axes[0].values), bool), np.zeros(len(axes[0].values), int)
    for each in columns:
        if each.role == "frame":
            frames = np.unique(each.values, return_inverse=True)[1]
        elif each.role in ("sampled", "skipped"):
            taken &= (each.values != 0) == (each.role == "sampled")
    if not taken.any():
        raise InputError("it samples nothing")
    at: list[np.ndarray | slice] = [slice(None), slice(None)]
    for each in axes:
        axis = int(each.role == "kx")
        indices = _indices(each.values, shape[axis], each.origin or origin, notes)[taken]
        if isinstance(earlier := at[axis], np.ndarray) and not np.array_equal(earlier, indices):
            raise InputError("its two columns of one axis disagree. Correct or delete the one that is wrong")
        at[axis] = indices
    limits.check_image_size((frames.max() + 1, *shape), 1)
    masks = np.zeros((frames.max() + 1, *shape), bool)
    masks[frames[taken], at[0], at[1]] = True
    return masks if len(masks) > 1 else masks[0]


def _check_own(table: Table, shape: tuple[int, ...]) -> None:
    """Hold a table of ours to what its first lines state."""
    matrix, count = (
        re.search(each, table.remarks) for each in (r"(?i)matrix (\d+) x (\d+)", r"(\d+) phase encodes in")
    )
    if matrix and (*map(int, matrix.groups()),) != shape:
        raise InputError(
            f"it is for a matrix of {matrix[1]} x {matrix[2]}, and this scan's is {shape_text(shape)}"
        )
    if count and int(count[1]) > len(table.values):
        raise InputError(
            f"it is cut short: it has {len(table.values)} of the {count[1]} encodes that its first line "
            "states. Copy it again, or if you took rows out, delete that line"
        )


def _as_stored(table: Table, shape: tuple[int, ...], origin: str | None, notes: list[str]) -> np.ndarray:
    _check_own(table, shape)
    filled = table.values[:, ~np.isnan(table.values).all(axis=0)]
    if not table.headings and min(filled.shape) > 3 and _is_binary(filled) and filled.size not in shape:
        return as_mask(filled, shape, notes)
    stated = re.findall(r"(?im)^.*(?:count|ind(?:ex|ices)|based).*", table.remarks)
    columns = _headed(table, shape) if table.headings else _unheaded(table, notes)
    return _mask(columns, shape, _origin_in(" ".join(stated)) or origin, notes)


def read_table(
    path: Path,
    shape: tuple[int, ...],
    answer: str | None,
    notes: list[str],
    padding: tuple[tuple[int, int], ...] = Origin.padding,
) -> np.ndarray:
    """The (ky, kx) mask, or one for each frame. `answer` says how indices count, or how to read the mask.

    Of a scan that was zero-padded, it may list the lines of either matrix. The denser centre decides.
    """
    with reading(path):
        origin, how = (
            next((each for each in (answer or "").split(",") if each in kind), None)
            for kind in (_ORIGINS, MASK_READINGS)
        )
        if answer and not (origin or how):
            raise InputError(f"a table's indices count {', '.join(_ORIGINS)}, and not {answer!r}")
        table, masks = read_cells(path, lambda cell: _role(cell) in ("ky", "kx")), []
        for zeros in dict.fromkeys((Origin.padding, padding)):
            try:
                mask = _as_stored(table, (*(np.subtract(shape, np.sum(zeros, 1)).tolist()),), origin, notes)
                masks.append(np.pad(mask, [(0, 0)] * (mask.ndim - 2) + [*zeros]))
            except InputError:
                if zeros == padding and not masks:
                    raise
        mask = max(masks, key=lambda each: each[..., *central_window(shape, 16)].sum())
        return (
            mask
            if "napari-pvdamp" in table.remarks
            else centred(mask, notes, (), how, f"{origin}," if origin else "")
        )
