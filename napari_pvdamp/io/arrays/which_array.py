"""Which of a file's arrays is the k-space, and what the others are."""

import re

from napari_pvdamp.errors import InputError
from napari_pvdamp.io import limits
from napari_pvdamp.io.arrays.axes.names import has_coil_pairs, pair_axis
from napari_pvdamp.io.containers.array_file import ArrayFile, StoredArray
from napari_pvdamp.io.selection import ambiguous

KSPACE_NAME = re.compile(r"k_?sp|k_?dat|^k$")
# In order, since "prob_map" is a density and "noise_cov" is not noise.
ROLE_NAMES = {
    "trajectory": r"traj|^coords?$|^dcf$|^k_?loc",
    "region": r"(brain|roi|head|body|region|object|support|tissue|vessel|seg|eval|im(g|age)).*mask|^roi$",
    "density": r"dens|prob|pdf",
    "mask": r"mask|sampling|pattern|^samp$",
    "noise covariance": r"cov($|ar|_|mat)|^psi$|noise_?corr",
    "noise": r"^noise_?(scans?|data|samples|adj|lines)?$",
    "second maps": r"^second_maps$",
    "maps": r"(^|_|coil|s)maps?($|_|\d)|sens|csm|^mps$|^b1$",
    "calibration": r"calib|(^|_)acs($|_)|refscan|^ref_?(lines|data)$",
}


def base_name(array: StoredArray) -> str:
    return re.split(r"[./]", array.name)[-1].lower()


def group_name(array: StoredArray) -> str:
    return array.name[: len(array.name) - len(base_name(array))]


def role(array: StoredArray) -> str | None:
    """What the array's name says it is, if not k-space."""
    name = base_name(array)
    for meaning, pattern in ROLE_NAMES.items():
        if re.search(pattern, name):
            is_plane_role = meaning in ("region", "density", "mask")
            is_masked_data = array.is_complex and (len(array.long_axes) > 2 or KSPACE_NAME.search(name))
            if not (is_plane_role and is_masked_data):
                return meaning
    return None


def _reach(file: ArrayFile) -> str:
    """Name the limits that may have hidden an array."""
    nested = (
        f"structs and cells of up to {limits.MAX_MEMBERS} members"
        if file.convention == "matlab"
        else "groups"
    )
    if file.convention not in ("matlab", "hdf5"):
        return ""
    return f" (within the limit of {limits.MAX_DEPTH} levels of {nested})"


def named(file: ArrayFile, variable: str) -> StoredArray:
    """The array with this name, where dots and slashes are alike and a unique last part is enough."""
    wanted = variable.replace("/", ".").strip(". ")
    names = {array.name.replace("/", "."): array for array in file.arrays}
    if wanted in names:
        return names[wanted]
    if list(names) == [""]:
        raise InputError(f"a {file.format} file holds one array with no name; leave out --variable")
    endings = [array for name, array in names.items() if name.endswith(f".{wanted}")]
    if len(endings) == 1:
        return endings[0]
    if not names:
        raise InputError(f"it holds no variable '{variable}', and no other numeric array{_reach(file)}")
    raise ambiguous(
        f"it holds no variable '{variable}'{_reach(file)}", "variable", [*(a.name for a in file.arrays)]
    )


def can_be_complex(array: StoredArray, convention: str) -> bool:
    return array.is_complex or pair_axis(array) is not None or has_coil_pairs(array, convention)


def find_kspace(file: ArrayFile, variable: str | None) -> StoredArray:
    if variable:
        return named(file, variable)
    if file.convention in ("fastmri", "session"):
        return named(file, "kspace")
    if len(file.arrays) == 1:
        return file.arrays[0]
    planes = [array for array in file.arrays if sum(size >= limits.MIN_SIDE for size in array.shape) >= 2]
    usable = [array for array in planes if can_be_complex(array, file.convention)]
    unclaimed = [array for array in usable if role(array) is None]
    by_name = [array for array in unclaimed if KSPACE_NAME.search(base_name(array))]
    candidates = (
        by_name or unclaimed or usable or [array for array in planes if role(array) is None] or planes
    )
    if not candidates:
        found = ", ".join(map(str, file.arrays[:8])) or "no numeric array"
        raise InputError(
            f"it holds no k-space, which is a complex array of two or more axes. Found: {found}{_reach(file)}"
        )
    if len(candidates) > 1:
        problem = (
            "several arrays could be the k-space"
            if usable
            else f"it holds no complex array{_reach(file)}, only real ones"
        )
        raise ambiguous(problem, "variable", [array.name for array in candidates])
    return candidates[0]
