"""One slice's undersampled problem, in the layout that BART, NumPy or MATLAB expects."""

from collections.abc import Mapping
from pathlib import Path

import numpy as np

from napari_pvdamp.io.writing.atomic import atomic_write
from napari_pvdamp.io.writing.outputs import FORMAT_VERSION, stale_companions, write_arrays, write_cfls
from napari_pvdamp.io.writing.provenance import Provenance

PROBLEM_SUFFIXES = (".cfl", ".npz", ".mat")
_FOR_BART = ("maps", "mask", "trajectory")


def problem_paths(path: Path) -> list[Path]:
    """All that may be written. BART's files hold one array each: NAME.cfl, NAME_maps.cfl and so on."""
    others = _FOR_BART if path.suffix.lower() == ".cfl" else ()
    return [path, *(path.with_stem(f"{path.stem}_{name}") for name in others)]


def _coils_last(array: np.ndarray) -> np.ndarray:
    """([set,] coil, ky, kx) as (ky, kx, coil[, set])."""
    return array.T.swapaxes(0, 1)


def _for_bart(path: Path, arrays: Mapping[str, np.ndarray]) -> dict[Path, np.ndarray]:
    kspace, maps, mask, trajectory = problem_paths(path)
    files = {maps: _coils_last(arrays["maps"])[:, :, None]}
    if "trajectory" not in arrays:
        return files | {mask: arrays["mask"], kspace: _coils_last(arrays["kspace"])[:, :, None]}
    return files | {
        trajectory: np.pad(arrays["trajectory"].T, ((0, 1), (0, 0), (0, 0))),
        kspace: arrays["kspace"].T[None],
    }


def save_problem(path: Path, arrays: Mapping[str, np.ndarray], provenance: Provenance) -> None:
    """Write the `arrays` of a `UsersProblem`."""
    if (suffix := path.suffix.lower()) == ".cfl":
        files = _for_bart(path, arrays)
        write_cfls(files, provenance, stale_companions(path, problem_paths(path), files))
        return
    contents = {**arrays, **provenance.variables, "format_version": FORMAT_VERSION}
    if suffix == ".mat":
        contents |= {name: _coils_last(arrays[name]) for name in ("kspace", "maps")}
    with atomic_write(path) as temporary:
        write_arrays(temporary, suffix, contents, "kspace")
