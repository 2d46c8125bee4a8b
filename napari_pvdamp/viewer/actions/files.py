"""Loading and saving from the panels. Each is a background job that checks its output first."""

import zlib
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from napari_pvdamp import io, samples
from napari_pvdamp.analysis.saving import save_problem_of
from napari_pvdamp.errors import AmbiguousInputError, InputError
from napari_pvdamp.io.arrays.encode_tables import TABLE_SUFFIXES
from napari_pvdamp.io.arrays.masks import MASK_READINGS
from napari_pvdamp.io.scan import STACKS
from napari_pvdamp.io.writing.problem_files import PROBLEM_SUFFIXES, problem_paths
from napari_pvdamp.mri.acquisition import density_of
from napari_pvdamp.progress import finish
from napari_pvdamp.viewer.actions.controller import Controller
from napari_pvdamp.viewer.actions.runner import Work, call
from napari_pvdamp.viewer.model import jobs
from napari_pvdamp.viewer.model.mask_draft import MaskDraft
from napari_pvdamp.viewer.model.saved.work import pack
from napari_pvdamp.viewer.model.state import State
from napari_pvdamp.viewer.model.window_plan import ScanData, Source

_NOT_READY = "No scan is ready yet. Open a scan or a sample, and let it load."
LAYERS_ARE_NOT_SAVED = "Saved work does not hold your own layers: save those from napari's File menu."
_COUNT_TOLERANCE = 0.15  # of the expected number of samples, as for the warning of a mask's faults
SAMPLES = {
    "head": "Head (simulated coils)",
    "vessels": "Vessels (simulated 3-D)",
    "radial": "Radial head (simulated)",
    "series": "Series (simulated)",
    "brain": "The paper's brain (download)",
}


def open_sample(controller: Controller, key: str) -> None:
    def work() -> Work:
        if key == "brain":
            return (yield from jobs.open_file(Source((yield from samples.fetch_brain()))))
        scan = yield from call("Simulating the sample", getattr(samples, key))
        return ScanData(scan)

    controller.open_with(work())


def choose_image(controller: Controller, counter: str, value: int | str) -> None:
    """Another echo or frame of the same file, under which the mask and kept results stay. Or all of them."""
    old = controller.workspace.data
    assert old is not None and old.source is not None
    origin = old.scan.origin
    chosen: dict[str, int | str] = {name: now for name, (now, _) in origin.counters.items()}
    if not old.scan.series.is_single and old.scan.series.name in chosen and value != "all":
        chosen[old.scan.series.name] = "all"
    chosen[counter] = value
    select = ",".join(f"{name}={number}" for name, number in chosen.items())
    source = Source(old.source.path, {**old.source.options, "select": select})

    def use(new: ScanData) -> None:
        controller.last_source = source
        if new.scan.kspace.shape != old.scan.kspace.shape:
            controller.replace_work(new)
            return
        scan = new.scan
        if "maps" in old.labels:
            scan = replace(scan, maps=old.scan.maps, second_maps=old.scan.second_maps)
        if "noise_covariance" in old.labels:
            scan = replace(scan, noise_covariance=old.scan.noise_covariance)
        labels = {key: word for key, word in {**old.labels, **new.labels}.items() if key != "reference"}
        controller.workspace.data = ScanData(scan, source, labels, old.side_files)
        controller.set_slice(controller.workspace.slice_index)

    controller.runner.start(State.OPENING, jobs.open_file(source), use)


def _agree_in_count(first: np.ndarray, second: np.ndarray) -> bool:
    """Whether a mask could have been drawn from a density."""
    return bool(abs(first.sum() / second.sum() - 1) < _COUNT_TOLERANCE)


def use_plane(controller: Controller, role: str, name: str, plane: np.ndarray) -> None:
    """Make a loaded mask or density the draft. Each completes the other where the two can belong together."""
    workspace = controller.workspace
    if workspace.loaded is None or workspace.draft is None:
        raise InputError(_NOT_READY)
    old, acquired = workspace.draft, workspace.loaded.acquired
    words, mask, density = {role: name}, None, plane
    if role == "mask":
        mask, density = plane, density_of(plane)
        if "density" in old.words and old.base[plane].all() and _agree_in_count(old.base, plane):
            words, density = {"density": old.words["density"], "mask": name}, old.base
    elif "mask" in old.words and _agree_in_count(plane, old.field < old.base):
        words, mask = {"mask": old.words["mask"], "density": name}, old.field < old.base
    elif not acquired.gives_reference and _agree_in_count(plane, acquired.mask):
        mask = acquired.mask
    if mask is not None:
        acquired.under(mask, density)  # refuses a density of 0 at a sampled point
    # Two files can share a name; their contents tell their results apart.
    words["content"] = f"#{zlib.crc32(density.tobytes() + plane.tobytes()) % 16**4:04x}"
    controller.runner.cancel(State.DRAWING_MASK)
    controller.set_draft(MaskDraft.of(density, words, old.settings, mask))


def load_side_file(
    controller: Controller,
    role: str,
    path: Path,
    ask: Callable[[AmbiguousInputError], str | None],
    variable: str | None = None,
) -> None:
    """Load a mask, density, maps or noise_covariance. `ask` settles which array is meant."""
    data = controller.workspace.data
    if data is None:
        raise InputError("Open a scan first.")
    scan = data.scan

    def read() -> Any:
        try:
            return io.load_side_file(scan, role, path, variable)
        except AmbiguousInputError as question:
            return question

    def use(found: io.Scan | AmbiguousInputError) -> None:
        if isinstance(found, AmbiguousInputError):
            if choice := ask(found):
                load_side_file(controller, role, path, ask, choice)
            return
        controller.workspace.files_read |= set(found.origin.files)
        if role in ("mask", "density"):
            use_plane(
                controller,
                role,
                path.name
                if path.suffix.lower() in TABLE_SUFFIXES or variable in (None, *MASK_READINGS)
                else str(variable),
                getattr(found, role),
            )
        else:
            word = f"{role.replace('_', ' ')} {variable or path.name}"
            noted = replace(found, notes=[*found.notes, f"Loaded {word}."])
            labels, side_files = {**data.labels, role: word}, (*data.side_files, path)
            controller.set_data(replace(data, scan=noted, labels=labels, side_files=side_files))
        controller.show_message(" ".join(found.notes[len(scan.notes) :]))

    controller.runner.start(State.READING_SIDE_FILE, call(f"Reading {path.name}", read), use)


def check_target(controller: Controller, path: Path, suffixes: tuple[str, ...] | None = None) -> None:
    io.check_output(path, controller.workspace.input_files, suffixes)


def write(controller: Controller, path: Path, work: Work, what: str = "", remark: str = "") -> None:
    """Run a job that saves to `path`, and then say so. It may return the files that it wrote."""

    def say(files: list[Path] | None) -> None:
        saved = f"Saved {what} as" if what else "Saved"
        controller.show_message(f"{saved} {io.written_names(files or [path])}. {remark}".strip())

    controller.runner.start(State.SAVING, work, say)


def save_plane(controller: Controller, role: str, path: Path, order: str = "linear") -> None:
    if controller.workspace.sampling is None or not controller.workspace.is_on_grid:
        raise InputError(f"There is no {role} to save yet.")
    check_target(controller, path, io.MASK_SUFFIXES if role == "mask" else io.PLANE_SUFFIXES)
    plane = getattr(controller.workspace.sampling, role)
    save = (
        partial(io.save_mask, path, plane, order)
        if role == "mask"
        else partial(io.save_plane, path, plane, role)
    )
    write(controller, path, call("Saving", save))


def save_next_problem(controller: Controller, path: Path) -> None:
    """Write the slice in view under the present mask, as a user's method would be given it."""
    if (plan := controller.workspace.plan) is None or controller.workspace.sampling is None:
        raise InputError(_NOT_READY)
    for each in problem_paths(path):
        check_target(controller, each, PROBLEM_SUFFIXES)

    def save() -> None:
        save_problem_of(path, plan, finish(jobs.problem_of(plan)))

    write(controller, path, call("Saving", save))


def saving_work(controller: Controller, path: Path) -> Work:
    from napari_pvdamp.io.work_file import SESSION_FORMAT, SESSION_SUFFIXES, write_session

    workspace = controller.workspace
    if workspace.data is None:
        raise InputError(_NOT_READY)
    scan = workspace.data.scan
    # Saved work may be saved over itself, unless its slices are still being read from it.
    in_memory = all(isinstance(getattr(scan, name), np.ndarray | None) for name in STACKS)
    if scan.format == SESSION_FORMAT and in_memory:
        io.check_output(path, workspace.input_files - {scan.path}, SESSION_SUFFIXES)
    else:
        check_target(controller, path, SESSION_SUFFIXES)
    steps, items = write_session(path, scan, pack(workspace)), tuple(workspace.items_worth_saving)

    def work() -> Work:
        yield from steps
        workspace.saved_items = items

    return work()


def save_work(controller: Controller, path: Path, *, has_users_layers: bool = False) -> None:
    write(controller, path, saving_work(controller, path), remark=LAYERS_ARE_NOT_SAVED * has_users_layers)
