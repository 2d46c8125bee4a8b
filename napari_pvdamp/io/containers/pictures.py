"""TIFF through tifffile, and PNG and JPEG through Pillow."""

from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from napari_pvdamp.errors import InputError
from napari_pvdamp.io import limits
from napari_pvdamp.io.containers.array_file import ArrayFile, deferred_array
from napari_pvdamp.io.formats import HOW_TO_SIMULATE
from napari_pvdamp.muting import muted

TIFF_SUFFIXES = (".tif", ".tiff")
WHITE_16 = 65_535
_GREY_MODES = ("L", "I", "I;16", "I;16L", "I;16B", "F")  # Pillow's
_ORIENTATION = 274  # the tag, in TIFF and in EXIF


class Picture(NamedTuple):
    values: np.ndarray
    axes: str  # tifffile's letters: Y, X, S for colours, Z, T, C, I for pages, and Q if unknown

    def upright(self, orientation: int) -> "Picture":
        y, x = self.axes.find("Y"), self.axes.find("X")
        flips = {2: (x,), 3: (y, x), 4: (y,), 6: (y,), 7: (y, x), 8: (x,)}.get(orientation, ())
        values = np.flip(self.values, flips)
        return self._replace(values=values.swapaxes(y, x) if 5 <= orientation <= 8 else values)


def _read_tiff(path: Path) -> Picture:
    import tifffile

    with tifffile.TiffFile(path) as file:
        limits.check_count(len(file.pages), limits.MAX_SLICES, "pages", "Save a part of it")
        series = [each for each in file.series if not each.keyframe.is_reduced] or file.series
        page: Any = series[0].keyframe
        if len({each.shape for each in series}) > 1:
            raise InputError(
                "its pages differ in size, so they are no volume. Save one, or those of one size"
            )
        limits.check_image_size((len(series), *series[0].shape), series[0].dtype.itemsize)
        values = np.stack([each.asarray() for each in series]) if series[1:] else series[0].asarray()
        axes, kind = "I" * bool(series[1:]) + series[0].axes, tifffile.PHOTOMETRIC(page.photometric).name
        # tifffile itself, and so napari, saves 3 or 4 slices as colour planes, and True as black.
        if series[0].kind == "shaped":
            axes, kind = axes.replace("SYX", "QYX"), "MINISBLACK" if values.dtype == bool else kind
        if kind == "MINISWHITE":
            values = (values.max() if values.dtype.kind == "f" else 2**page.bitspersample - 1) - values
        elif kind == "PALETTE":
            values, axes = (page.colormap.T >> 8).astype(np.uint8)[values], f"{axes}S"
        elif kind not in ("MINISBLACK", "RGB", "YCBCR"):
            raise InputError(f"its colours are of the kind {kind}. Save it in grey or as RGB")
        return Picture(values, axes).upright(page.tags.valueof(_ORIENTATION, 1))


def read_picture(path: Path) -> Picture:
    if path.suffix.lower() in TIFF_SUFFIXES:
        return _read_tiff(path)
    from PIL import Image

    try:
        with muted(module="PIL"), Image.open(path) as file:  # it warns of sizes that are refused here
            limits.check_scan_shape((1, 1, *(max(side, limits.MIN_SIDE) for side in file.size[::-1])))
            picture = (
                Picture(np.asarray(file), "YX")
                if file.mode in _GREY_MODES
                else Picture(np.asarray(file.convert("RGBA")), "YXS")
            )
            return picture.upright(file.getexif().get(_ORIENTATION, 1))
    except Image.DecompressionBombError:
        raise InputError(f"the picture is too large for the limit of {limits.MAX_SIDE} per side") from None


def open_picture(path: Path) -> ArrayFile:
    """A mask or density. A PNG runs from 0 for black to 1 for white."""
    values, axes = read_picture(path)
    if axes.endswith("S"):
        if np.ptp(values[..., :3], axis=-1).any():
            raise InputError(
                f"the picture is in colour, and a mask or density is grey, as with cmap='gray'. "
                f"If it is anatomy: {HOW_TO_SIMULATE}"
            )
        values = values[..., 0] * np.all(values[..., 3:] > 0, axis=-1)
    kind = "TIFF" if path.suffix.lower() in TIFF_SUFFIXES else "PNG"
    values = values if kind == "TIFF" else values / (255 if values.dtype == np.uint8 else WHITE_16)
    return ArrayFile(path, kind, [deferred_array("", values.shape, values.dtype, lambda: values, False)])


def write_png(path: Path, plane: np.ndarray) -> None:
    """Write a mask in 8 bits, or a density in 16 with no positive value rounded down to 0."""
    from PIL import Image

    if plane.dtype == bool:
        grey = plane.astype(np.uint8) * np.uint8(255)
    else:
        grey = np.maximum(np.rint(plane.astype(np.float64) * WHITE_16), plane > 0).astype(np.uint16)
    Image.fromarray(grey).save(path, format="PNG")
