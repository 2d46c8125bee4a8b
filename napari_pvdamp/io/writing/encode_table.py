"""A mask as a table of phase encodes, in the order in which a scanner is to play them."""

from pathlib import Path

import numpy as np

from napari_pvdamp.errors import InputError
from napari_pvdamp.io.writing.atomic import atomic_write
from napari_pvdamp.mri.sampling.line_masks import whole_lines_axis

ORDERS = ("linear", "centric")
_AXIS_NAMES = ("ky", "kx")
_FORMAT_VERSION = 2


def _encodes_of(mask: np.ndarray, axis: int | None) -> np.ndarray:
    """(encode, 1) indices of the lines along an axis, or (encode, 2) of the points."""
    return np.argwhere(mask if axis is None else mask.any(1 - axis))


def write_table(path: Path, masks: np.ndarray, order: str) -> None:
    """Write (frame, ky, kx) masks. The headings say how they count, as a spreadsheet may drop the rest."""
    if order not in ORDERS:
        raise InputError(f"Unknown order {order!r}. Choose linear or centric.")
    found = {*map(whole_lines_axis, masks)}
    axis = found.pop() if len(found) == 1 else None
    axes = [0, 1] if axis is None else [axis]
    sides = np.array(masks.shape[1:])[axes]
    columns = [f"{_AXIS_NAMES[each]}_from_{origin}" for origin in ("0", "centre") for each in axes]
    lines = [
        f"# Matrix {masks.shape[1]} x {masks.shape[2]} (ky x kx). The centre is half a side rounded down.",
        ",".join(["frame"] * (len(masks) > 1) + columns),
    ]
    for frame, mask in enumerate(masks):
        encodes = _encodes_of(mask, axis)
        if order == "centric":
            encodes = encodes[np.linalg.norm((encodes - sides // 2) / sides, axis=1).argsort(kind="stable")]
        lines += (
            ",".join(map(str, [frame] * (len(masks) > 1) + [*each, *each - sides // 2])) for each in encodes
        )
    title = (
        f"# {len(lines) - 2} phase encodes in {order} order. napari-pvdamp table of format {_FORMAT_VERSION}."
    )
    with atomic_write(path) as temporary:
        temporary.write_text("\n".join([title, *lines, ""]), encoding="utf-8")
