"""Loading and saving from the panels. Each is a background job that checks its output first."""

import zlib
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from itertools import count
from pathlib import Path
from typing import Any

import numpy as np

from napari_pvdamp import io, samples
from napari_pvdamp.errors import AmbiguousInputError, InputError
from napari_pvdamp.io.scan import STACKS
from napari_pvdamp.methods.problem import density_of, resolve_sampling
from napari_pvdamp.mri.acquisition import gives_reference
from napari_pvdamp.viewer.controller import Controller
from napari_pvdamp.viewer.model import jobs, saved_work
from napari_pvdamp.viewer.model.mask_draft import Draft
from napari_pvdamp.viewer.runner import Work, call

_writes = count()
SAMPLES = {
    "head": "Head (simulated coils)",
    "vessels": "Vessels (simulated 3-D)",
    "brain": "The paper's brain (download)",
}


def open_sample(controller: Controller, key: str) -> None:
    def work() -> Work:
        if key == "brain":
            return (yield from jobs.open_file((yield from samples.fetch_brain()), {}))
        return (
            yield from call("Simulating the sample", samples.head if key == "head" else samples.vessels)
        ), None

    controller.open_with(work())


def scan_in_hand(controller: Controller) -> io.Scan:
    if controller.workspace.scan is None or controller.workspace.loaded is None:
        raise InputError("No scan is ready yet. Open a scan or a sample, and let it load.")
    return controller.workspace.scan


def use_plane(controller: Controller, role: str, name: str, plane: np.ndarray) -> None:
    """Make a loaded mask or density the draft. Each completes the other where the two can belong together."""
    workspace = controller.workspace
    if workspace.loaded is None or workspace.draft is None:
        raise InputError("No scan is ready yet. Open a scan or a sample, and let it load.")
    old, acquired = workspace.draft, workspace.loaded.coils.acquired
    words, mask, density = {role: name}, None, plane
    if role == "mask":
        mask, density = plane, density_of(plane)
        if "density" in old.words and old.base[plane].all() and abs(old.base.sum() / plane.sum() - 1) < 0.15:
            words, density = {"density": old.words["density"], "mask": name}, old.base
    elif "mask" in old.words and abs(plane.sum() / (old.field < old.base).sum() - 1) < 0.15:
        words, mask = {"mask": old.words["mask"], "density": name}, old.field < old.base
    elif not gives_reference(acquired) and abs(plane.sum() / acquired.sum() - 1) < 0.15:
        mask = acquired
    if mask is not None:
        resolve_sampling(acquired, mask, density)  # refuses a density of 0 at a sampled point
    # Two files can share a name; their contents tell their results apart.
    words["content"] = f"#{zlib.crc32(density.tobytes() + plane.tobytes()) % 16**4:04x}"
    controller.runner.cancel("mask")
    controller.set_draft(Draft.of(density, words, workspace.recipe.seed, mask))


def load_companion(
    controller: Controller,
    role: str,
    path: Path,
    ask: Callable[[AmbiguousInputError], str | None],
    variable: str | None = None,
) -> None:
    """Load a mask, density, maps or noise_covariance. `ask` settles which array is meant."""
    scan, workspace = controller.workspace.scan, controller.workspace
    if scan is None:
        raise InputError("Open a scan first.")

    def read() -> Any:
        try:
            return io.load_side_file(scan, role, path, variable)
        except AmbiguousInputError as question:
            return question

    def use(found: io.Scan | AmbiguousInputError) -> None:
        if isinstance(found, AmbiguousInputError):
            if choice := ask(found):
                load_companion(controller, role, path, ask, choice)
            return
        if role in ("mask", "density"):
            use_plane(controller, role, variable or path.name, getattr(found, role))
        else:
            controller.inputs.append(path)
            word = f"{role.replace('_', ' ')} {variable or path.name}"
            told = replace(found, notes=[*found.notes, f"Loaded {word}."])
            controller.change_data(scan=told, companions=workspace.companions | {role: word})
        controller.say(" ".join(found.notes[len(scan.notes) :]))

    controller.runner.start("companion", call(f"Reading {path.name}", read), use)


def check_target(controller: Controller, path: Path, suffixes: tuple[str, ...] | None = None) -> None:
    scan = controller.workspace.scan
    io.check_output(path, [*controller.inputs, *([scan.path] if scan and scan.path else [])], suffixes)


def write(controller: Controller, path: Path, work: Work) -> None:
    # A lane each: a save is never superseded.
    controller.runner.start(f"write {next(_writes)}", work, lambda _: controller.say(f"Saved {path.name}."))


def save_plane(controller: Controller, role: str, path: Path) -> None:
    if controller.workspace.sampling is None:
        raise InputError(f"There is no {role} to save yet.")
    check_target(controller, path, tuple(io.PLANE_SUFFIXES))
    write(
        controller,
        path,
        call("Saving", partial(io.save_plane, path, getattr(controller.workspace.sampling, role), role)),
    )


def saving_work(controller: Controller, path: Path) -> Work:
    from napari_pvdamp.io.work_file import SESSION_FORMAT, SESSION_SUFFIXES, write_session

    scan = scan_in_hand(controller)
    # Saved work may be saved over itself, unless its slices are still being read from it.
    in_memory = all(isinstance(getattr(scan, name), np.ndarray | None) for name in STACKS)
    if scan.format == SESSION_FORMAT and in_memory:
        io.check_output(path, controller.inputs, SESSION_SUFFIXES)
    else:
        check_target(controller, path, SESSION_SUFFIXES)
    workspace = controller.workspace
    steps, belongings = write_session(path, scan, saved_work.pack(workspace)), tuple(workspace.belongings)

    def work() -> Work:
        yield from steps
        workspace.safe = belongings

    return work()


def save_work(controller: Controller, path: Path) -> None:
    write(controller, path, saving_work(controller, path))
