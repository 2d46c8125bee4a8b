"""Repairs a slice of Cartesian k-space as far as it can, and names what is left."""

from typing import NamedTuple

import numpy as np

from napari_pvdamp.mri.acquisition import sampled_points
from napari_pvdamp.mri.checks import counted
from napari_pvdamp.mri.faults.lines import line_faults
from napari_pvdamp.mri.faults.offset import find_offset
from napari_pvdamp.mri.faults.spikes import without_spikes

UNMENDED = "The image will show that, and no error is predicted."  # ends each warning of a fault
_DOUBTFUL_POINT = (
    "The middle pixel is far brighter than those around it. It was kept, as it may be real, "
    "but a receiver's offset looks the same."
)


class Inspected(NamedTuple):
    kspace: np.ndarray
    repairs: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()


def inspect(kspace: np.ndarray, repair: bool) -> Inspected:
    """Without `repair`, spikes and offsets are left in, and warned of."""
    if not kspace.any() or not np.isfinite(kspace.sum()):
        return Inspected(kspace)
    mended, spikes = without_spikes(kspace)
    found = {}  # each fault, and its remedy
    if spikes:
        where = "at" if len(spikes) == 1 else "the strongest at"
        found[f"{counted(len(spikes), 'spike')}, {where} ky {spikes[0][0]}, kx {spikes[0][1]}"] = "Left out"
    offset, is_doubtful = find_offset(mended)
    if offset is not None:
        mended = (mended - offset[:, None, None]) * sampled_points(mended)
        found["a receiver's offset, which is a bright pixel in the middle of the image"] = "Took off"
    faults = line_faults(mended)
    warnings = [f"{fault}. {UNMENDED}" for fault in faults.values()]
    if faults.keys() - {"zipper"}:  # no sample has its true neighbours, so none can be judged by them
        return Inspected(kspace, (), tuple(warnings))
    if is_doubtful:
        warnings.append(_DOUBTFUL_POINT)
    if repair:
        return Inspected(
            mended, tuple(f"{remedy} {fault}." for fault, remedy in found.items()), tuple(warnings)
        )
    warnings += [f"Repair is off, and the k-space has {fault}. {UNMENDED}" for fault in found]
    return Inspected(kspace, (), tuple(warnings))
