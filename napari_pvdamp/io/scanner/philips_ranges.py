"""Philips' X_range, Y_range and Z_range: where the image lies along each axis, and which way it runs."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from napari_pvdamp.io.findings import Findings

Numbers = Callable[[str, int, int, int], list[float]]  # of a setting, by its name, mix, echo and location


class _Axis(NamedTuple):
    is_mirrored: bool = False
    shift: float = 0.0  # of the image's middle, over the length of the Fourier transform
    nyquist: int = 0  # the k that is its own mirror image, if the range of k has one


def _axis(settings: Numbers, image: tuple[int, int, int], name: str) -> _Axis:
    def numbers(setting: str) -> list[float]:
        return settings(setting, *image)

    if len(ends := numbers(f"{name}_range")) != 2:
        return _Axis()
    way, pixels = -1 if ends[0] > ends[1] else 1, abs(ends[1] - ends[0]) + 1
    resolution, oversampling, sense = (
        max([*numbers(setting), 0]) or default
        for setting, default in (
            (f"{name}-resolution", pixels),
            (f"k{name.lower()}_oversample_factor", 1),
            (f"{name}-direction SENSE factor", 1),
        )
    )
    low, *others = numbers(f"k{name.lower()}_range") or [0]
    nyquist = int(low) if others and -low > others[0] else 0
    return _Axis(way < 0, (ends[0] + way * (pixels // 2)) * sense / (resolution * oversampling), nyquist)


def _mirrored(k: np.ndarray, axis: _Axis) -> np.ndarray:
    return np.where(k == axis.nyquist, k, -k) if axis.is_mirrored else k


class ImageRanges:
    """The part of k-space that makes one image.

    `table` has each readout at its place in the image's k-space, and `applied` makes its samples fit.
    """

    def __init__(self, numbers: Numbers, stored: np.ndarray, notes: Findings) -> None:
        self._stored, self.table = stored, stored.copy()
        self._axes: dict[tuple[int, ...], list[_Axis]] = {}
        images = stored[["set", "echo", "slice"]]
        for image in np.unique(images[stored["is_image"]]):
            key, own = image.tolist(), (images == image) & stored["is_image"]
            self._axes[key] = axes = [_axis(numbers, key, name) for name in "XYZ"]
            self._place(own, axes)
        for name, along in zip("XYZ", zip(*self._axes.values(), strict=True), strict=False):
            if any(axis.is_mirrored for axis in along):
                notes.append(f"Images whose {name}_range runs backwards were mirrored.")

    def _place(self, own: np.ndarray, axes: list[_Axis]) -> None:
        table = self.table
        for field, axis in zip(("line", "partition"), axes[1:], strict=True):
            centre = table[f"centre_{field}"][own]
            table[field][own] = centre + _mirrored(table[field][own] - centre, axis)
        if axes[0].is_mirrored:
            samples, centre = table["samples"][own], table["centre_sample"][own]
            centre = np.where(centre > 0, centre, samples // 2)
            table["centre_sample"][own] = samples - 1 - centre + (2 * centre >= samples)

    def applied(self, values: np.ndarray, source: int) -> np.ndarray:
        """Fit the (coil, sample) values of one readout to the image's ranges."""
        row = self._stored[np.searchsorted(self._stored["source"], source)]
        if not row["is_image"]:
            return values
        x, y, z = self._axes[row[["set", "echo", "slice"]].tolist()]
        centre = row["centre_sample"] or row["samples"] // 2
        if x.shift or y.shift or z.shift:
            cycles = x.shift * (np.arange(row["samples"]) - centre)
            cycles += y.shift * (row["line"] - row["centre_line"]) + z.shift * (
                row["partition"] - row["centre_partition"]
            )
            values = values * np.exp(2j * np.pi * cycles).astype(np.complex64)
        if not x.is_mirrored:
            return values
        # The first sample of an even matrix has no mirror image in it. It wraps round, or else is lost.
        values = np.roll(values[:, ::-1], int(2 * centre >= row["samples"]), axis=1)
        values[:, 0] *= 2 * centre <= row["samples"]
        return values
