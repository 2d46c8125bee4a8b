"""A workspace as the tree of plain values and arrays that io/work_file.py stores, and back."""

from dataclasses import asdict, fields
from typing import Any

import numpy as np

from napari_pvdamp.analysis.runs import Frame, Run, Trace
from napari_pvdamp.io import Scan
from napari_pvdamp.io.guard import reading
from napari_pvdamp.methods.settings import Settings
from napari_pvdamp.mri.coils.calibrated import CoilOptions
from napari_pvdamp.mri.coils.mixing import VIRTUAL_COILS
from napari_pvdamp.mri.noise import Noise
from napari_pvdamp.pipeline.result import Result
from napari_pvdamp.pipeline.volume import Volume
from napari_pvdamp.viewer.model.mask_draft import Draft, Recipe
from napari_pvdamp.viewer.model.workspace import Display, Slot, VolumeWork, Workspace

_FRAME_ARRAYS = ("image", "r", "sqrt_tau")
_PLAIN = ("place", "companions", "region", "pyramid_region", "optimal_weights")


def _shallow(record: Any) -> dict[str, Any]:
    return {item.name: getattr(record, item.name) for item in fields(record)}


def _pack_run(run: Run) -> dict[str, Any]:
    arrays = {name: [getattr(frame, name) for frame in run.frames] for name in _FRAME_ARRAYS}
    frames = {name: np.stack(stack) for name, stack in arrays.items() if stack[0] is not None}
    return _shallow(run) | {
        "settings": asdict(run.settings),
        "result": _shallow(run.result),
        "trace": _shallow(run.trace),
        "frames": {"index": [frame.index for frame in run.frames], **frames},
        "search": [*run.search.items()],
        "metrics": run.metrics,
        "validator": None,
    }


def _unpack_run(tree: dict[str, Any]) -> Run:
    stored, result = tree["frames"], tree["result"]
    frames = tuple(
        Frame(index, **{name: stored[name][row] for name in _FRAME_ARRAYS if name in stored})
        for row, index in enumerate(stored["index"])
    )
    parts: dict[str, Any] = {
        "settings": Settings(**tree["settings"]),
        "result": Result(**result | {"notes": tuple(result["notes"]), "warnings": tuple(result["warnings"])}),
        "trace": Trace(**tree["trace"]),
        "frames": frames,
        "search": dict(tree["search"]),
    }
    run = Run(**{name: value for name, value in tree.items() if name != "metrics"} | parts)
    vars(run)["metrics"] = tree["metrics"]  # the figures as they were saved, in place of a new scoring
    return run


def _pack_volume(work: VolumeWork) -> dict[str, Any]:
    volume = work.volume
    stored = {
        "arrays": dict(volume.arrays),
        "iterations": volume.iterations.copy(),
        "failures": [*volume.failures.items()],
    }
    return {
        **stored,
        "settings": asdict(work.settings),
        "conditions": work.conditions,
        "metrics": work.metrics,
    }


def _unpack_volume(tree: dict[str, Any]) -> VolumeWork:
    volume = Volume(tree["settings"]["method"], tree["arrays"]["image"].shape)
    volume.arrays, volume.iterations, volume.failures = (
        tree["arrays"],
        tree["iterations"],
        dict(tree["failures"]),
    )
    return VolumeWork(volume, Settings(**tree["settings"]), tree["conditions"], tree["metrics"])


def pack(workspace: Workspace) -> dict[str, Any]:
    sampling, loaded = workspace.sampling, workspace.loaded
    return {name: getattr(workspace, name) for name in _PLAIN} | {
        "coil_options": asdict(workspace.coil_options),
        "noise": workspace.noise and workspace.noise._asdict(),
        "recipe": asdict(workspace.recipe),
        "draft": workspace.draft and _shallow(workspace.draft),
        "settings": asdict(workspace.settings),
        "methods": workspace.methods,
        "display": {"view": workspace.display.view, "part": workspace.display.part},
        "results": [
            {"kept": slot.kept, "shown": sorted(slot.shown), "run": _pack_run(slot.run)}
            for slot in workspace.slots
            if slot.run
        ],
        "volume": workspace.volume and _pack_volume(workspace.volume),
        # For other programs to read. They follow from the rest, and are computed again on opening.
        "in_use": sampling
        and loaded
        and {"mask": sampling.mask, "density": sampling.density, "maps": loaded.coils.maps},
    }


def _upgrade_from_1(scan: Scan, tree: dict[str, Any]) -> None:
    """Format 1 always had one set of maps, and eight virtual coils where it did not say."""
    runs = [saved["run"] for saved in tree["results"]] + [tree["volume"]] * bool(tree["volume"])
    was_compressed = scan.maps is None and scan.kspace.shape[1] > VIRTUAL_COILS
    options = tree["coil_options"]
    options |= {
        "map_sets": 1,
        "virtual_coils": options["virtual_coils"] or (VIRTUAL_COILS if was_compressed else None),
    }
    for conditions in (run["conditions"] for run in runs):
        conditions["sets"] = "1 set of maps"
        conditions["coils"] = conditions.get("coils") or f"{VIRTUAL_COILS} coils" * was_compressed


def unpack(scan: Scan, tree: dict[str, Any]) -> dict[str, Any]:
    """Values for a workspace's fields."""
    assert scan.path is not None
    with reading(scan.path):
        if tree["version"] == 1:
            _upgrade_from_1(scan, tree)
        runs = [(_unpack_run(saved["run"]), saved) for saved in tree["results"]]
        return {name: tree[name] for name in _PLAIN} | {
            "coil_options": CoilOptions(**tree["coil_options"]),
            "noise": tree["noise"] and Noise(**tree["noise"]),
            "recipe": Recipe(**tree["recipe"]),
            "draft": tree["draft"] and Draft(**tree["draft"]),
            "settings": Settings(**tree["settings"]),
            "methods": tuple(tree["methods"]),
            "display": Display(**tree["display"]),
            "slots": [
                Slot(run.settings.method, run.place, set(saved["shown"]), run, kept=saved["kept"])
                for run, saved in runs
            ],
            "volume": tree["volume"] and _unpack_volume(tree["volume"]),
        }
