"""A Python script that makes the selected result again."""

import zlib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pooch

from napari_pvdamp.analysis.runs import Run
from napari_pvdamp.analysis.table import settings_read
from napari_pvdamp.errors import InputError
from napari_pvdamp.io import atomic_write
from napari_pvdamp.io.work_file import SESSION_FORMAT
from napari_pvdamp.methods.table import METHODS
from napari_pvdamp.mri.coils.calibrated import Calibrated
from napari_pvdamp.viewer.controller import Controller
from napari_pvdamp.viewer.model.mask_draft import Draft
from napari_pvdamp.viewer.model.workspace import Workspace

_OF_THE_COILS = ("noise", "coils", "sets", "prewhiten", "maps", "noise_covariance")


def _keywords(values: Mapping[str, Any]) -> str:
    return ", ".join(f"{name}={value!r}" for name, value in values.items())


def _shares_coils(workspace: Workspace, run: Run) -> bool:
    keys = (*_OF_THE_COILS, *workspace.companions)
    return all(run.conditions.get(key, "") == workspace.conditions.get(key, "") for key in keys)


def _from_the_file(
    controller: Controller, run: Run, coils: Calibrated
) -> tuple[list[str], dict[str, str]] | None:
    """Where the library has a way: lines that read the slice and its maps, and their keywords."""
    workspace, scan = controller.workspace, controller.workspace.scan
    assert scan is not None
    if controller.origin is None or scan.format == SESSION_FORMAT or not _shares_coils(workspace, run):
        return None
    if controller.inputs or workspace.noise or coils.mixing is not None or scan._origin.series > 1:
        return None
    if scan.second_maps is not None or (scan.calibration is not None and scan.maps is None):
        return None
    path, options = controller.origin[0], dict[str, Any](controller.origin[1])
    if counters := scan._origin.counters:
        options["select"] = {name: int(value) for name, (value, _) in counters.items()}
    maps = f"pv.espirit(kspace, map_sets={coils.sets})" if scan.maps is None else f"scan.maps[{run.place}]"
    reading = ", ".join(filter(None, (repr(str(path.resolve())), _keywords(options))))
    given = {"maps": "maps"} | (
        {} if scan.noise_covariance is None else {"noise_covariance": "scan.noise_covariance"}
    )
    return [f"scan = pv.load({reading})", f"kspace = scan.kspace[{run.place}]", f"maps = {maps}"], given


def _generated_mask(workspace: Workspace, run: Run, coils: Calibrated) -> list[str] | None:
    recipe = workspace.recipe
    if "acceleration" not in run.conditions or not coils.acquired.all():
        return None
    draft = Draft.generate(coils.region, coils.centre, recipe)
    if not (np.array_equal(draft.mask, run.mask) and np.allclose(draft.density, run.density, atol=1e-5)):
        return None
    shape = {name: getattr(recipe, name) for name in ("calibration", "profile", "steepness")}
    draw = "bernoulli_mask" if recipe.pattern == "Bernoulli" else "poisson_disc_mask"
    return [
        f"density = pv.variable_density({run.mask.shape}, {recipe.acceleration!r}, "
        f"{_keywords(shape | {'centre': coils.centre})})",
        f"mask = pv.{draw}(density, seed={recipe.seed})",
    ]


def _stored(arrays: Mapping[str, np.ndarray]) -> list[str]:
    """Lines that read what no call can make again, from a file in the user's cache."""
    digest = zlib.crc32(b"".join(array.tobytes() for array in arrays.values()))
    path = Path(pooch.os_cache("napari-pvdamp"), f"inputs-{digest:08x}.npz")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"The script's inputs cannot be kept in {path.parent}: {error.strerror}.") from None
    with atomic_write(path) as temporary, temporary.open("wb") as stream:
        np.savez_compressed(stream, **arrays)  # type: ignore[arg-type]
    lines = [
        "# These inputs were made in the viewer. Keep their file with the script.",
        f"inputs = np.load({str(path)!r})",
    ]
    return lines + [f"{name} = inputs[{name!r}]" for name in arrays]


def script_of(controller: Controller) -> str:
    workspace, run = controller.workspace, controller.workspace.selected_run
    if workspace.selected is None or run is None:
        raise InputError("There is no result to copy yet. Press Run.")
    slot, output = workspace.selected
    loaded = slot.loaded or (workspace.loaded if _shares_coils(workspace, run) else None)
    if loaded is None:
        raise InputError("This saved result had other coils or noise. Set those again to copy it.")
    coils, arrays = loaded.coils, dict[str, Any]()
    lines, given = _from_the_file(controller, run, coils) or ([], {})
    if not lines:
        maps = coils.maps if coils.gain is None else coils.maps / np.where(coils.gain > 0, coils.gain, 1)
        arrays = {"kspace": coils.kspace, "maps": maps if coils.sets > 1 else maps[0]}
        arrays |= {} if coils.noise_covariance is None else {"noise_covariance": coils.noise_covariance}
        if coils.clean is not None and run.reference is not None:
            arrays["reference"] = run.reference
        given = {name: name for name in arrays if name != "kspace"}
    if (masking := _generated_mask(workspace, run, coils)) is None:
        arrays |= {"mask": run.mask, "density": run.density}
    method = run.settings.method
    settings = {"method": method, **settings_read(method, run.settings)}
    settings |= {"validate": True} if run.result.validation else {}
    keywords = [f"{name}={value}" for name, value in (given | {"mask": "mask", "density": "density"}).items()]
    keywords += [_keywords({name: value}) for name, value in settings.items() if value is not None]
    return "\n".join(
        [
            f"# {METHODS[method].label}, as run in napari-pvdamp. Research use only.",
            *["import numpy as np"] * bool(arrays),
            "import napari_pvdamp as pv\n",
            *lines,
            *(_stored(arrays) if arrays else []),
            *(masking or []),
            "result = pv.reconstruct(\n    kspace,",
            *(f"    {keyword}," for keyword in keywords),
            f")\nimage = result.{output}\n",
        ]
    )
