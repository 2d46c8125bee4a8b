"""Names the axes of an array of finished images, and brings them into our order."""

import numpy as np

from napari_pvdamp.errors import InputError
from napari_pvdamp.io.images.image_stack import IN_COLOUR, ImageStack, luminance, with_four_axes
from napari_pvdamp.mri.checks import shape_text

_FRAMES = ("frame", "echo", "repetition", "phase")
_NAMES = ("slice", *_FRAMES, "ky", "kx", "colour", "complex")
_MIN_SCORE_LEAD = 0.7  # of another plane's score over the usual one's


def _plane_score(values: np.ndarray, first: int) -> float:
    """Score two neighbouring axes as the plane, which is large, often square, and as smooth along both."""
    sides = values.shape[first : first + 2]
    middle = values[*(slice(max(side // 2 - 32, 0), side // 2 + 32) for side in values.shape)]
    middle = np.nan_to_num(np.abs(middle) if np.iscomplexobj(middle) else middle).astype(float)
    steps = [np.abs(np.diff(middle, axis=axis)).mean() + 1e-300 for axis in (first, first + 1)]
    return float(np.log(min(sides)) + (sides[0] == sides[1]) - min(abs(np.log(steps[0] / steps[1])), 1))


def _guessed(values: np.ndarray, is_plane_first: bool) -> list[str]:
    """Name squeezed axes by the format's habit, unless the sizes and values speak clearly against it."""
    # No image is 3 or 4 pixels wide. MATLAB's users keep colours last too, and also a few slices.
    has_colours = values.shape[2:] == (3,) if is_plane_first else values.shape[2:][-1:] in ((3,), (4,))
    may_be_floats = has_colours and values.ndim == 3 and len(np.unique(values[..., 3:])) <= 2  # its opacity
    if has_colours and (values.dtype == np.uint8 or (may_be_floats and values.dtype.kind in "iuf")):
        return [*_guessed(values[..., 0], is_plane_first), "colour"]
    with_four_axes(values)
    usual = 0 if is_plane_first else values.ndim - 2
    first = max(
        range(values.ndim - 1), key=lambda at: _plane_score(values, at) + _MIN_SCORE_LEAD * (at == usual)
    )
    others = ["slice", "frame"][: values.ndim - 2][:: -1 if first else 1]
    return [*others[:first], "ky", "kx", *others[first:]]


def _parsed(axes: str, shape: tuple[int, ...]) -> list[str]:
    names = [name for name in axes.lower().replace(",", " ").strip("()[] ").split() if name != "-"]
    long = [side for side in shape if side > 1]
    names = (
        [name for name, side in zip(names, shape, strict=True) if side > 1]
        if len(names) == len(shape)
        else names
    )
    kinds = ["frame" if name in _FRAMES else name for name in names]
    if len(names) != len(long) or len({*kinds}) < len(kinds) or not {"ky", "kx"} <= {*names} <= {*_NAMES}:
        raise InputError(
            f"--axes must name each axis of {shape_text(shape)} once: ky and kx, and as needed slice, "
            f"colour, complex, and one of {', '.join(_FRAMES)}"
        )
    for name, side in zip(names, long, strict=True):
        if side not in {"colour": (3, 4), "complex": (2,)}.get(name, (side,)):
            raise InputError(f"--axes calls an axis of length {side} '{name}', which does not fit")
    return names


def stack_of_array(values: np.ndarray, axes: str | None = None, is_plane_first: bool = False) -> ImageStack:
    """The images of an array whose `axes` are named, as in "ky,kx,slice", or else guessed."""
    shape, values, notes = values.shape, np.squeeze(values), list[str]()
    names = _parsed(axes, shape) if axes else _guessed(values, is_plane_first)
    if not axes and values.ndim > 2:
        notes.append(
            f"Read {shape_text(values.shape)} with axes {','.join(names)}. Use --axes for another order."
        )
    if "colour" in names:
        values = np.moveaxis(values, names.index("colour"), -1)
        notes += [IN_COLOUR] * bool(np.ptp(values[..., :3], axis=-1).any())
        values, names = luminance(values), [name for name in names if name != "colour"]
    if "complex" in names:
        real, imaginary = np.moveaxis(values, names.index("complex"), 0)
        values, names = real + 1j * imaginary, [name for name in names if name != "complex"]
    frame_name = next((name for name in names if name in _FRAMES), "frame")
    order = (frame_name, "slice", "ky", "kx")
    values = values.transpose([names.index(name) for name in order if name in names])
    values = np.expand_dims(values, [place for place, name in enumerate(order) if name not in names])
    return ImageStack(with_four_axes(values), notes=(*notes,), frame_name=frame_name)
