"""A workspace as the tree of plain values and arrays that io/work_file.py stores, and back."""

import re
from dataclasses import asdict, fields, replace
from typing import Any

import numpy as np

from napari_pvdamp.analysis.sweep import SweepPoint
from napari_pvdamp.errors import InputError
from napari_pvdamp.io import Scan
from napari_pvdamp.io.guard import reading
from napari_pvdamp.methods.method_table import METHODS, Method, users_method
from napari_pvdamp.methods.settings import PRIORS, Settings
from napari_pvdamp.methods.users_function import UsersFunction, has_code
from napari_pvdamp.mri.coils.calibrated import CoilOptions
from napari_pvdamp.mri.noise import Noise
from napari_pvdamp.pipeline.history import Frame, History, Trace, history_step
from napari_pvdamp.pipeline.recipe import Recipe
from napari_pvdamp.pipeline.result import Facts, Result, Validation
from napari_pvdamp.pipeline.run import Run
from napari_pvdamp.pipeline.volumes.volume import Volume
from napari_pvdamp.viewer.model.display import Display
from napari_pvdamp.viewer.model.mask_draft import MaskDraft
from napari_pvdamp.viewer.model.results import Results, Sweep
from napari_pvdamp.viewer.model.saved.arrays import as_changes, from_changes, pack_sampling, unpack_sampling
from napari_pvdamp.viewer.model.saved.migrations import upgrade
from napari_pvdamp.viewer.model.slots import ResultId, ResultSlot
from napari_pvdamp.viewer.model.window_plan import Brightness, ScanData, Source, ViewerRun, WindowPlan
from napari_pvdamp.viewer.model.workspace import SeriesOptions, Workspace

_FRAME_ARRAYS = ("image", "r", "sqrt_tau")
_OF_THE_DISPLAY = (
    "view",
    "part",
    "layers",
    "profile",
    "stacked",
    "unbiased",
    "angiogram",
    "noise_maps",
    "repetition_time",
    "volume_is_latest",
)
_PLAIN_IN_VOLUME = ("accelerations", "weights", "covariances", "seconds")
_PLAIN_IN_RUN = ("seconds", "metrics", "reference", "map_sets")


def _shallow(record: Any) -> dict[str, Any]:
    return {item.name: getattr(record, item.name) for item in fields(record)}


def _pack_settings(settings: Settings) -> dict[str, Any]:
    """A user's prior is kept by its name alone, so that opening the file runs nothing."""
    return _shallow(settings) | (
        {"prior": {"users": str(settings.prior)}} if callable(settings.prior) else {}
    )


def _unpack_settings(tree: dict[str, Any]) -> Settings:
    if isinstance(prior := tree.get("prior", Settings.prior), dict):
        return replace(
            _unpack_settings(tree | {"prior": Settings.prior}), prior=UsersFunction(str(prior["users"]))
        )
    if prior not in PRIORS:  # `Settings` would take FILE.py:NAME for code to load
        raise InputError(f"it names a prior that this version lacks, {prior!r:.60}")
    return Settings(**tree)


def _unpack_method(saved: dict[str, Any]) -> Method:
    if "colour" not in saved:
        return METHODS[saved["method"]]
    method = users_method(UsersFunction(str(saved["method"])))
    return (
        replace(method, colour=saved["colour"]) if re.fullmatch("#[0-9a-f]{6}", saved["colour"]) else method
    )


def _pack_draft(draft: MaskDraft) -> dict[str, Any]:
    return {name: value for name, value in _shallow(draft).items() if name != "settings"}


def _pack_plan(plan: WindowPlan) -> dict[str, Any]:
    return {
        "method": plan.method.name,
        **({"colour": plan.method.colour} if plan.method.is_users else {}),
        "settings": _pack_settings(plan.settings),
        "coil_options": asdict(plan.coils),
        "noise": plan.noise and plan.noise._asdict(),
        "recipe": asdict(plan.draft.settings),
        "is_generated": plan.draft.is_generated,
        "words": plan.draft.label,
        "companions": plan.data.labels,
        "place": plan.slice_index,
        "joint": plan.joint,
        "mask_per_frame": plan.mask_per_frame,
    }


def _unpack_plan(tree: dict[str, Any], data: ScanData, image: np.ndarray) -> WindowPlan:
    """The plan of a run or a volume, shown as bright as `image`. Paint is now part of the density."""
    saved, density = tree["plan"], tree.get("density", np.ones(data.scan.image_shape, np.float32))
    draft = MaskDraft.of(density, saved["words"], recipe := Recipe(**saved["recipe"]), tree.get("mask"))
    if "draft" in tree:  # the masks of a series' other frames are drawn with its paint
        draft = MaskDraft(**tree["draft"], settings=recipe)
    return WindowPlan.of(
        replace(data, labels=saved["companions"]),
        replace(draft, is_generated=saved["is_generated"]),
        method=_unpack_method(saved),
        settings=_unpack_settings(saved["settings"]),
        coils=CoilOptions(**saved["coil_options"]),
        noise=saved["noise"] and Noise(**saved["noise"]),
        slice_index=saved["place"],
        joint=saved["joint"],
        mask_per_frame=saved["mask_per_frame"],
        brightness=Brightness.of(image),
        has_data=saved["companions"] == data.labels and bool({"mask", "trajectory", "draft"} & tree.keys()),
    )


def _pack_run(run: ViewerRun) -> dict[str, Any]:
    # Refined has r and τ in its first frames alone.
    arrays = {
        name: [each for frame in run.history.frames if (each := getattr(frame, name)) is not None]
        for name in _FRAME_ARRAYS
    }
    frames = {
        name: np.stack(stack) if name == "sqrt_tau" else as_changes(stack, history_step(run.result.image))
        for name, stack in arrays.items()
        if stack
    }
    history, validation = run.history, run.result.validation and _shallow(run.result.validation)
    return {name: getattr(run, name) for name in _PLAIN_IN_RUN} | {
        "plan": _pack_plan(run.plan),
        "result": _shallow(run.result) | {"validation": validation, "_facts": asdict(run.result.facts)},
        **pack_sampling(run.sampling),
        "truth": history.truth,
        "returned": history.returned,
        "cross_fitted": history.cross_fitted and _shallow(history.cross_fitted),
        "trace": _shallow(history.trace),
        "frames": {"index": [frame.index for frame in history.frames], **frames},
        "search": [*run.search.items()],
    }


def _unpack_result(tree: dict[str, Any]) -> Result:
    tree["validation"] = tree.get("validation") and Validation(**tree["validation"])
    tree["notes"], tree["warnings"] = tuple(tree["notes"]), tuple(tree["warnings"])
    tree["failed_slices"] = tuple(tree.get("failed_slices", ()))
    tree["_facts"] = Facts.from_saved(tree["_facts"])
    return Result(**tree)


def _unpack_frames(stored: dict[str, Any]) -> tuple[Frame, ...]:
    stacks = {name: from_changes(stored[name]) for name in _FRAME_ARRAYS if name in stored}
    return tuple(
        Frame(index, **{name: stack[row] for name, stack in stacks.items() if row < len(stack)})
        for row, index in enumerate(stored["index"])
    )


def _unpack_run(tree: dict[str, Any], data: ScanData) -> ViewerRun:
    result = _unpack_result(tree["result"])
    plan = _unpack_plan(tree, data, result.image if tree["reference"] is None else tree["reference"])
    history = History(
        _unpack_frames(tree["frames"]),
        Trace(**tree["trace"]),
        tree["truth"],
        tree["returned"],
        tree.get("cross_fitted") and Frame(**tree["cross_fitted"]),
    )
    plain = {name: tree[name] for name in _PLAIN_IN_RUN if name in tree}
    return Run(
        plan,
        plan.method,
        result,
        known_sampling=unpack_sampling(tree),
        history=history,
        search=dict(tree["search"]),
        **plain,
    )


def _pack_volume(volume: Volume[WindowPlan]) -> dict[str, Any]:
    iterations = volume.iterations.copy()  # first, as the volume may still be filling
    return {
        "plan": _pack_plan(volume.plan),
        **({"draft": _pack_draft(volume.plan.draft)} if volume.plan.has_data else {}),
        "arrays": dict(volume.arrays),
        "iterations": iterations,
        "failures": [*volume.failures.items()],
        "facts": asdict(volume.facts),
        **{name: [*getattr(volume, name).items()] for name in ("notes", "warnings")},
        **{name: getattr(volume, name) for name in _PLAIN_IN_VOLUME},
    }


def _unpack_volume(tree: dict[str, Any], data: ScanData) -> Volume[WindowPlan]:
    arrays = tree["arrays"]
    volume = Volume(_unpack_plan(tree, data, arrays.get("reference", arrays["image"])))
    volume.arrays, volume.iterations, volume.failures = arrays, tree["iterations"], dict(tree["failures"])
    volume.facts = Facts.from_saved(tree["facts"])
    volume.notes.update(tree["notes"])
    volume.warnings.update(tree["warnings"])
    for name in _PLAIN_IN_VOLUME:
        setattr(volume, name, tree[name])
    return volume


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
    prior = workspace.settings.prior
    return {
        "place": results.slice_index,
        "companions": workspace.data.labels,
        "coil_options": asdict(workspace.coil_options),
        "noise": workspace.noise and workspace.noise._asdict(),
        "recipe": asdict(workspace.draft.settings if workspace.draft else workspace.mask_settings),
        "draft": workspace.draft and _pack_draft(workspace.draft),
        "reference": workspace.data.reference,
        "magnitudes_alone": workspace.data.magnitudes_alone,
        "settings": _shallow(workspace.settings)
        | {"prior": prior if isinstance(prior, str) else Settings.prior},
        "methods": [name for name in workspace.methods if name in METHODS],
        "series_options": asdict(workspace.series_options),
        "optimal_weights": workspace.optimal_weights,
        "predict": display.predict,
        "display": {name: getattr(display, name) for name in _OF_THE_DISPLAY},
        "region": results.region,
        "pyramid_region": results.pyramid_region,
        "marks": results.checksums,
        "results": [
            {
                "kept": slot.kept,
                "shown": sorted(slot.shown),
                **({"volume": _pack_volume(slot.volume)} if slot.volume else {"run": _pack_run(slot.run)}),
                "selected": results.selected.output
                if results.selected and results.selected.slot is slot
                else None,
            }
            for slot in results.slots
            if slot.run
        ],
        "sweep": results.sweep and _pack_sweep(results.sweep),
        # For other programs to read. They follow from the rest, and are computed again on opening.
        "in_use": sampling and sampling.arrays,
    }


def _unpack_slot(saved: dict[str, Any], data: ScanData) -> ResultSlot:
    if "volume" in saved:
        return replace(ResultSlot.of_volume(_unpack_volume(saved["volume"], data)), shown=set(saved["shown"]))
    run = _unpack_run(saved["run"], data)
    is_irreplaceable = not (run.method.has_code and has_code(run.settings.prior))  # no run could remake it
    return ResultSlot(
        run.method, run.plan.slice_index, set(saved["shown"]), run, saved["kept"] or is_irreplaceable
    )


def _unpack_results(tree: dict[str, Any], data: ScanData) -> Results:
    slots = [_unpack_slot(saved, data) for saved in tree["results"]]
    outputs = (saved.get("selected") for saved in tree["results"])
    selected = next(
        (ResultId(slot, output) for slot, output in zip(slots, outputs, strict=True) if output), None
    )
    return Results(
        tree["place"],
        slots,
        selected=selected,
        region=tree["region"],
        pyramid_region=tree["pyramid_region"],
        checksums=tree["marks"],
        sweep=_unpack_sweep(tree["sweep"], data) if tree.get("sweep") else None,
        display=Display(**tree["display"], predict=tree["predict"]),
    )


def unpack(scan: Scan, tree: dict[str, Any], source: Source) -> Workspace:
    with reading(source.path):
        scan = upgrade(scan, tree)
        given = {name: tree[name] for name in ("reference", "magnitudes_alone") if name in tree}
        data, mask_settings = ScanData(scan, source, tree["companions"], **given), Recipe(**tree["recipe"])
        return Workspace(
            data,
            coil_options=CoilOptions(**tree["coil_options"]),
            noise=tree["noise"] and Noise(**tree["noise"]),
            mask_settings=mask_settings,
            draft=tree["draft"] and MaskDraft(**tree["draft"], settings=mask_settings),
            settings=_unpack_settings(tree["settings"]),
            methods=tuple(tree["methods"]),
            series_options=SeriesOptions(**tree.get("series_options", {})),
            optimal_weights=tree["optimal_weights"],
            results=_unpack_results(tree, data),
        )
