"""A workspace as the tree of plain values and arrays that io/work_file.py stores, and back."""

from dataclasses import asdict, fields
from typing import Any

import numpy as np

from napari_pvdamp.io import Scan
from napari_pvdamp.io.guard import reading
from napari_pvdamp.methods.settings import Settings
from napari_pvdamp.mri.coils.calibrated import CoilOptions
from napari_pvdamp.mri.coils.mixing import VIRTUAL_COILS
from napari_pvdamp.mri.noise import Noise
from napari_pvdamp.mri.sampling.grid import GridSampling, on_grid
from napari_pvdamp.mri.sampling.interface import Sampling
from napari_pvdamp.mri.trajectories.trajectory_sampling import TrajectorySampling
from napari_pvdamp.pipeline.history import Frame, Trace, history_step
from napari_pvdamp.pipeline.result import Result, Validation
from napari_pvdamp.pipeline.run import Run
from napari_pvdamp.pipeline.volumes.volume import Volume
from napari_pvdamp.viewer.model.display import Display
from napari_pvdamp.viewer.model.inputs import Brightness, ScanData, Source, ViewerRun
from napari_pvdamp.viewer.model.mask_draft import MaskDraft, MaskSettings
from napari_pvdamp.viewer.model.migrations import inputs_from_conditions
from napari_pvdamp.viewer.model.results import ResultId, Results, ResultSlot, Sweep, SweepPoint
from napari_pvdamp.viewer.model.volume_work import SeriesOptions, VolumeWork
from napari_pvdamp.viewer.model.workspace import Workspace

_FRAME_ARRAYS = ("image", "r", "sqrt_tau")
_PLAIN_IN_RUN = ("seconds", "metrics", "reference", "truth", "conditions", "returned", "map_sets")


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


def _pack_sampling(sampling: Sampling) -> dict[str, Any]:
    if isinstance(sampling, TrajectorySampling):
        return {name: getattr(sampling, name) for name in ("trajectory", "sampled", "matrix", "extent")}
    return {**sampling.arrays, "acquired": on_grid(sampling, "Saving").area}


def _unpack_sampling(tree: dict[str, Any]) -> Sampling:
    if "trajectory" in tree:
        return TrajectorySampling(tree["trajectory"], tree["sampled"], tuple(tree["matrix"]), tree["extent"])
    height, width = tree["mask"].shape
    area = tree.get("acquired") or height * width
    return GridSampling(tree["mask"], (height // 2, width // 2), tree["density"], known_area=area)


def _pack_run(run: Run) -> dict[str, Any]:
    arrays = {name: [getattr(frame, name) for frame in run.frames] for name in _FRAME_ARRAYS}
    frames = {
        name: np.stack(stack) if name == "sqrt_tau" else _as_changes(stack, history_step(run.result.image))
        for name, stack in arrays.items()
        if stack[0] is not None
    }
    validation = run.result.validation and _shallow(run.result.validation)
    return {name: getattr(run, name) for name in _PLAIN_IN_RUN} | {
        "settings": asdict(run.settings),
        "result": _shallow(run.result) | {"validation": validation},
        "place": run.slice_index,
        **_pack_sampling(run.sampling),
        "cross_fitted": run.cross_fitted and _shallow(run.cross_fitted),
        "trace": _shallow(run.trace),
        "frames": {"index": [frame.index for frame in run.frames], **frames},
        "search": [*run.search.items()],
    }


def _unpack_result(tree: dict[str, Any]) -> Result:
    tree["validation"] = tree.get("validation") and Validation(**tree["validation"])
    tree["notes"], tree["warnings"] = tuple(tree["notes"]), tuple(tree["warnings"])
    return Result(**tree)


def _unpack_frames(stored: dict[str, Any]) -> tuple[Frame, ...]:
    stacks = {name: _from_changes(stored[name]) for name in _FRAME_ARRAYS if name in stored}
    return tuple(
        Frame(index, **{name: stack[row] for name, stack in stacks.items()})
        for row, index in enumerate(stored["index"])
    )


def _unpack_run(tree: dict[str, Any], data: ScanData) -> ViewerRun:
    sampling, result = _unpack_sampling(tree), _unpack_result(tree["result"])
    brightness = Brightness.of(result.image if tree["reference"] is None else tree["reference"])
    return ViewerRun(
        **{name: tree[name] for name in _PLAIN_IN_RUN if name in tree},
        settings=Settings(**tree["settings"]),
        result=result,
        slice_index=tree["place"],
        sampling=sampling,
        cross_fitted=tree.get("cross_fitted") and Frame(**tree["cross_fitted"]),
        trace=Trace(**tree["trace"]),
        frames=_unpack_frames(tree["frames"]),
        search=dict(tree["search"]),
        inputs=inputs_from_conditions(tree["conditions"], data, tree["place"], brightness, sampling),
    )


def _pack_volume(work: VolumeWork) -> dict[str, Any]:
    return {
        "arrays": dict(work.volume.arrays),
        "iterations": work.volume.iterations.copy(),
        "failures": [*work.volume.failures.items()],
        "settings": asdict(work.settings),
        "conditions": work.conditions,
        "metrics": work.metrics,
        "acceleration": work.acceleration,
        "series": work.series and asdict(work.series),
        "was_joined": work.was_joined,
    }


def _unpack_volume(tree: dict[str, Any], data: ScanData) -> VolumeWork:
    arrays = tree["arrays"]
    volume = Volume(tree["settings"]["method"], arrays["image"].shape)
    volume.arrays, volume.iterations, volume.failures = arrays, tree["iterations"], dict(tree["failures"])
    inputs = inputs_from_conditions(
        tree["conditions"], data, 0, Brightness.of(arrays.get("reference", arrays["image"])), None
    )
    settings, acceleration = Settings(**tree["settings"]), tree.get("acceleration")
    work = VolumeWork(volume, settings, inputs, acceleration, "reference" in arrays, tree["metrics"])
    if data.scan.origin.series > 1:  # until format 4, one by one under one mask
        work.series = SeriesOptions(**tree.get("series") or {"joint": False, "mask_per_frame": False})
        work.was_joined = tree.get("was_joined", False)
    return work


def _pack_sweep(sweep: Sweep) -> dict[str, Any]:
    runs = [*dict.fromkeys(point.run for point in sweep.points)]
    return {
        "setting": sweep.setting,
        "values": sweep.values,
        "runs": [*map(_pack_run, runs)],
        "points": [(value, runs.index(run)) for value, run in sweep.points],
    }


def _unpack_sweep(tree: dict[str, Any], data: ScanData) -> Sweep:
    runs = [_unpack_run(each, data) for each in tree["runs"]]
    points = [SweepPoint(value, runs[number]) for value, number in tree["points"]]
    return Sweep(tree["setting"], tree["values"], points)


def pack(workspace: Workspace) -> dict[str, Any]:
    sampling, display, results = workspace.sampling, workspace.display, workspace.results
    assert workspace.data is not None
    draft = workspace.draft and _shallow(workspace.draft)
    if draft:
        del draft["settings"]
    return {
        "place": results.slice_index,
        "companions": workspace.data.labels,
        "coil_options": asdict(workspace.coil_options),
        "noise": workspace.noise and workspace.noise._asdict(),
        "recipe": asdict(workspace.draft.settings if workspace.draft else workspace.mask_settings),
        "draft": draft,
        "settings": asdict(workspace.settings),
        "methods": workspace.methods,
        "series_options": asdict(workspace.series_options),
        "optimal_weights": workspace.optimal_weights,
        "predict": display.predict,
        "display": {name: getattr(display, name) for name in ("view", "part", "layers", "profile")},
        "region": results.region,
        "pyramid_region": results.pyramid_region,
        "marks": results.checksums,
        "results": [
            {
                "kept": slot.kept,
                "shown": sorted(slot.shown),
                "run": _pack_run(slot.run),
                "selected": results.selected.output
                if results.selected and results.selected.slot is slot
                else None,
            }
            for slot in results.slots
            if slot.run
        ],
        "volumes": [_pack_volume(work) for work in results.volumes.values()],
        "sweep": results.sweep and _pack_sweep(results.sweep),
        # For other programs to read. They follow from the rest, and are computed again on opening.
        "in_use": sampling and sampling.arrays,
    }


def _upgrade_from_1(scan: Scan, tree: dict[str, Any]) -> None:
    """Format 1 always had one set of maps, and eight virtual coils where it did not say."""
    tree |= {"volumes": [tree["volume"]] if tree["volume"] else [], "marks": [], "predict": False}
    if tree["display"]["view"] == "error bars":
        tree["display"]["view"] = "compare"
    runs = [saved["run"] for saved in tree["results"]] + tree["volumes"]
    unsaid = VIRTUAL_COILS if scan.maps is None and scan.kspace.shape[1] > VIRTUAL_COILS else None
    options = tree["coil_options"]
    options |= {"map_sets": 1, "virtual_coils": options["virtual_coils"] or unsaid}
    for conditions in (run["conditions"] for run in runs):
        conditions["sets"] = "1 set of maps"
        conditions["coils"] = conditions.get("coils") or (f"{unsaid} coils" if unsaid else "")


def _upgrade_from_3(scan: Scan, tree: dict[str, Any]) -> None:
    """Until format 4 nothing was repaired, and the coils were whitened only on request."""
    has_noise, options = scan.noise_covariance is not None, tree["coil_options"]
    options |= {"repair": False, "prewhiten": options["prewhiten"] or (False if has_noise else None)}
    runs = (
        [saved["run"] for saved in tree["results"]]
        + tree["volumes"]
        + (tree.get("sweep") or {}).get("runs", [])
    )
    for conditions in (run["conditions"] for run in runs):
        conditions |= {"repair": "not repaired", "delays": ""}
        conditions["prewhiten"] = conditions.get("prewhiten") or ("not whitened" if has_noise else "")


def _unpack_results(tree: dict[str, Any], data: ScanData) -> Results:
    slots, selected = [], None
    for saved in tree["results"]:
        run = _unpack_run(saved["run"], data)
        slots.append(
            ResultSlot(run.settings.method, run.slice_index, set(saved["shown"]), run, saved["kept"])
        )
        if output := saved.get("selected"):
            selected = ResultId(slots[-1], output)
    return Results(
        tree["place"],
        slots,
        {each["settings"]["method"]: _unpack_volume(each, data) for each in tree["volumes"]},
        selected=selected,
        region=tree["region"],
        pyramid_region=tree["pyramid_region"],
        checksums=tree["marks"],
        sweep=_unpack_sweep(tree["sweep"], data) if tree.get("sweep") else None,
        display=Display(**tree["display"], predict=tree["predict"]),
    )


def unpack(scan: Scan, tree: dict[str, Any], source: Source) -> Workspace:
    with reading(source.path):
        if tree["version"] == 1:
            _upgrade_from_1(scan, tree)
        if tree["version"] <= 3:
            _upgrade_from_3(scan, tree)
        data, mask_settings = ScanData(scan, source, tree["companions"]), MaskSettings(**tree["recipe"])
        return Workspace(
            data,
            coil_options=CoilOptions(**tree["coil_options"]),
            noise=tree["noise"] and Noise(**tree["noise"]),
            mask_settings=mask_settings,
            draft=tree["draft"] and MaskDraft(**tree["draft"], settings=mask_settings),
            settings=Settings(**tree["settings"]),
            methods=tuple(tree["methods"]),
            series_options=SeriesOptions(**tree.get("series_options", {})),
            optimal_weights=tree["optimal_weights"],
            results=_unpack_results(tree, data),
        )
