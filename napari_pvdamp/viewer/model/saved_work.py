"""A workspace as the tree of plain values and arrays that io/work_file.py stores, and back."""

from dataclasses import asdict, fields
from typing import Any

import numpy as np

from napari_pvdamp.analysis.history import Frame, Trace, history_step
from napari_pvdamp.analysis.runs import Run
from napari_pvdamp.io import Scan
from napari_pvdamp.io.guard import reading
from napari_pvdamp.methods.settings import Settings
from napari_pvdamp.mri.coils.calibrated import CoilOptions
from napari_pvdamp.mri.coils.mixing import VIRTUAL_COILS
from napari_pvdamp.mri.noise import Noise
from napari_pvdamp.pipeline.result import Result, Validation
from napari_pvdamp.pipeline.volume import Volume
from napari_pvdamp.viewer.model.mask_draft import Draft, Recipe
from napari_pvdamp.viewer.model.workspace import Display, Slot, VolumeWork, Workspace

_FRAME_ARRAYS = ("image", "r", "sqrt_tau")
_PLAIN = ("place", "companions", "region", "pyramid_region", "optimal_weights", "marks", "predict")


def _shallow(record: Any) -> dict[str, Any]:
    return {item.name: getattr(record, item.name) for item in fields(record)}


def _as_changes(frames: list[np.ndarray], step: float) -> dict[str, Any]:
    """Whole steps from frame to frame, which are few, and the rest, which is mostly 0. Their sum is exact."""
    stack = np.stack(frames).astype(np.complex64).view(np.float32)
    counts = np.rint(np.nan_to_num(stack / np.float32(step)).clip(-(2**24), 2**24)).astype(np.int32)
    changes = np.diff(counts, axis=0, prepend=np.int32(0))
    rest = stack - counts.astype(np.float32) * np.float32(step)
    return {"step": step, "changes": (changes << 1) ^ (changes >> 31), "rest": rest}


def _from_changes(stored: dict[str, Any] | np.ndarray) -> np.ndarray:
    if isinstance(stored, np.ndarray):  # √τ, and all of format 1
        return stored
    counts = ((stored["changes"] >> 1) ^ -(stored["changes"] & 1)).cumsum(axis=0, dtype=np.int32)
    return (counts.astype(np.float32) * np.float32(stored["step"]) + stored["rest"]).view(np.complex64)


def _pack_run(run: Run) -> dict[str, Any]:
    arrays = {name: [getattr(frame, name) for frame in run.frames] for name in _FRAME_ARRAYS}
    frames = {
        name: np.stack(stack) if name == "sqrt_tau" else _as_changes(stack, history_step(run.result.image))
        for name, stack in arrays.items()
        if stack[0] is not None
    }
    return _shallow(run) | {
        "settings": asdict(run.settings),
        "result": _shallow(run.result)
        | {"validation": run.result.validation and _shallow(run.result.validation)},
        "cross_fitted": run.cross_fitted and _shallow(run.cross_fitted),
        "trace": _shallow(run.trace),
        "frames": {"index": [frame.index for frame in run.frames], **frames},
        "search": [*run.search.items()],
        "metrics": run.metrics,
        "validator": None,
    }


def _unpack_run(tree: dict[str, Any]) -> Run:
    stored, result = tree["frames"], tree["result"]
    stacks = {name: _from_changes(stored[name]) for name in _FRAME_ARRAYS if name in stored}
    result["validation"] = result.get("validation") and Validation(**result["validation"])
    frames = tuple(
        Frame(index, **{name: stack[row] for name, stack in stacks.items()})
        for row, index in enumerate(stored["index"])
    )
    parts: dict[str, Any] = {
        "settings": Settings(**tree["settings"]),
        "result": Result(**result | {"notes": tuple(result["notes"]), "warnings": tuple(result["warnings"])}),
        "trace": Trace(**tree["trace"]),
        "frames": frames,
        "cross_fitted": tree.get("cross_fitted") and Frame(**tree["cross_fitted"]),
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
    sampling, display = workspace.sampling, workspace.display
    return {name: getattr(workspace, name) for name in _PLAIN} | {
        "coil_options": asdict(workspace.coil_options),
        "noise": workspace.noise and workspace.noise._asdict(),
        "recipe": asdict(workspace.recipe),
        "draft": workspace.draft and _shallow(workspace.draft),
        "settings": asdict(workspace.settings),
        "methods": workspace.methods,
        "display": {name: getattr(display, name) for name in ("view", "part", "layers", "profile")},
        "results": [
            {"kept": slot.kept, "shown": sorted(slot.shown), "run": _pack_run(slot.run)}
            for slot in workspace.slots
            if slot.run
        ],
        "volumes": [_pack_volume(work) for work in workspace.volumes.values()],
        # For other programs to read. They follow from the rest, and are computed again on opening.
        "in_use": sampling and {"mask": sampling.mask, "density": sampling.density},
    }


def _upgrade_from_1(scan: Scan, tree: dict[str, Any]) -> None:
    """Format 1 always had one set of maps, and eight virtual coils where it did not say."""
    tree |= {"volumes": [tree["volume"]] * bool(tree["volume"]), "marks": [], "predict": False}
    if tree["display"]["view"] == "error bars":
        tree["display"]["view"] = "compare"
    runs = [saved["run"] for saved in tree["results"]] + tree["volumes"]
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
            "volumes": {each["settings"]["method"]: _unpack_volume(each) for each in tree["volumes"]},
        }
