"""Attaches the mask, density, maps, calibration and noise that lie in the same file as the k-space."""

from collections.abc import Callable
from typing import Any

import numpy as np

from napari_pvdamp.errors import InputError
from napari_pvdamp.io.arrays import which_array
from napari_pvdamp.io.arrays.calibration_lines import read_calibration
from napari_pvdamp.io.arrays.maps import read_maps
from napari_pvdamp.io.arrays.masks import centred, fitted, read_plane
from napari_pvdamp.io.arrays.noise_covariance import read_covariance
from napari_pvdamp.io.containers.array_file import ArrayFile, StoredArray
from napari_pvdamp.io.findings import Findings
from napari_pvdamp.io.scan import Scan

_MAX_LISTED = 12  # names in one note


def arrays_beside(file: ArrayFile, kspace: StoredArray) -> dict[str, list[StoredArray]]:
    """The other arrays in the k-space's own struct or group, or else at the top, by role."""
    beside: dict[str, list[StoredArray]] = {}
    for group in dict.fromkeys(["", which_array.group_name(kspace)]):
        found: dict[str, list[StoredArray]] = {}
        for array in file.arrays:
            is_data = all(array.shape) and (array.long_axes or which_array.role(array) == "noise covariance")
            if is_data and array is not kspace and which_array.group_name(array) == group:
                found.setdefault(which_array.role(array) or "other", []).append(array)
        beside |= found
    return beside


def attachments(
    file: ArrayFile, beside: dict[str, list[StoredArray]], scan: Scan, notes: Findings
) -> dict[str, Any]:
    """Scan's fields for the arrays that lie alone in their role. One that does not fit is only noted."""

    def plane(role: str) -> Callable[[StoredArray], np.ndarray]:
        return lambda array: centred(
            fitted(read_plane(array, scan.origin), role, scan, notes), notes, scan.origin.shifted
        )

    def covariance(array: StoredArray) -> np.ndarray:
        return read_covariance(array, file.convention, scan, notes)

    readers: dict[str, tuple[str, Callable[[StoredArray], Any]]] = {
        "mask": ("mask", plane("mask")),
        "density": ("density", plane("density")),
        "maps": ("maps", lambda array: read_maps(file, array, scan, notes)),
        "calibration": ("calibration", lambda array: read_calibration(file, array, scan)),
        "noise covariance": ("noise_covariance", covariance),
    }
    if "maps" in beside:  # as saved work holds two sets
        readers["second maps"] = ("second_maps", lambda array: read_maps(file, array, scan, notes)["maps"])
    if "noise covariance" not in beside:
        readers["noise"] = ("noise_covariance", covariance)
    fields: dict[str, Any] = {}
    unused = [array.name for role, arrays in beside.items() if role not in readers for array in arrays]
    for role, (field, read) in readers.items():
        arrays = beside.get(role, [])
        if len(arrays) > 1:
            notes.append(f"Several arrays could be the {role}, so none is used: {_names(arrays)}.")
        elif arrays:
            try:
                found = read(arrays[0])
                fields |= found if role == "maps" else {field: found}
                notes.append(f"Took the {role} from {arrays[0].label}.")
            except InputError as error:
                notes.append(f"{arrays[0].label} is not used as the {role}. {_sentence(str(error))}")
    if {"mask", "density"} <= set(fields) and (count := np.sum(fields["density"][fields["mask"]] == 0)):
        notes.append(f"The density is 0 at {count} points that the mask samples.")
    if unused:
        listed = unused if len(unused) <= _MAX_LISTED else [*unused[:_MAX_LISTED], "..."]
        notes.append(f"Also in the file, not used: {', '.join(listed)}.")
    return fields


def _names(arrays: list[StoredArray]) -> str:
    return ", ".join(array.name for array in arrays)


def _sentence(clause: str) -> str:
    return f"{clause[0].upper()}{clause[1:].rstrip('.')}."
