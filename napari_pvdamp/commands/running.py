"""What the commands that reconstruct share: their settings, and showing progress."""

import atexit
import subprocess
import sys
import threading
from argparse import Namespace
from collections.abc import Generator
from dataclasses import replace
from functools import cache
from typing import Any, TypeVar

from tqdm import tqdm

from napari_pvdamp.analysis.studies.protocols import PAPER, PROTOCOLS, MaskChoice, mask_choice
from napari_pvdamp.errors import InputError
from napari_pvdamp.methods.iterates import Iterate
from napari_pvdamp.methods.settings import SETTINGS, Settings
from napari_pvdamp.mri.checks import checked_workers, whole_number
from napari_pvdamp.mri.coils.calibrated import CoilOptions
from napari_pvdamp.mri.jit import load_numba
from napari_pvdamp.mri.threads import core_count
from napari_pvdamp.progress import Progress, finish, relay

T = TypeVar("T")


def given_settings(arguments: Namespace) -> dict[str, Any]:
    return {name: value for name in SETTINGS if (value := getattr(arguments, name)) is not None}


def settings_of(arguments: Namespace) -> tuple[Settings, CoilOptions]:
    if arguments.workers is not None:
        checked_workers(arguments.workers)
    whole_number(arguments.seed, "The seed", 0)
    return Settings(**given_settings(arguments)), CoilOptions(
        arguments.virtual_coils,
        arguments.prewhiten,
        arguments.map_sets,
        arguments.repair,
        arguments.correct_delays,
    )


def masks_of(arguments: Namespace) -> MaskChoice:
    """The masks that the flags describe. A flag that their pattern does not read is refused."""
    if arguments.grid and (arguments.pattern or arguments.acceleration is not None):
        raise InputError("--grid has an acceleration of its own. Leave out --pattern and --acceleration.")
    protocol, names = PROTOCOLS[arguments.protocol], ("axis", "partial_fourier", "steepness", "shift")
    given = {name: value for name in names if (value := getattr(arguments, name)) is not None}
    choice = mask_choice(protocol, arguments.pattern, arguments.calibration)
    recipe = replace(choice.recipe, seed=arguments.seed)
    if arguments.grid:
        recipe = recipe.changed(pattern="grid", row_step=arguments.grid[0], column_step=arguments.grid[1])
    pattern, reads = (recipe.pattern, recipe.reads) if protocol is PAPER else (choice.kind, ("axis",))
    if unread := [
        name
        for name in (*given, *["grid"] * bool(arguments.grid and protocol is not PAPER))
        if name not in reads
    ]:
        raise InputError(f"The pattern {pattern!r} has no --{unread[0].replace('_', '-')}. Choose another.")
    return choice._replace(
        recipe=recipe.changed(**given), axis=arguments.axis, per_frame=arguments.mask_per_frame
    )


@cache
def _on_compiling() -> None:
    """Say so, and have another process put the kernels that are needed last into the cache meanwhile."""
    if core_count() > 1:
        command = [sys.executable, "-P", "-m", "napari_pvdamp.commands.precompile"]
        process = subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
        atexit.register(process.wait)
        atexit.register(process.kill)  # the last comes first
    tqdm.write(
        "napari-pvdamp: Compiling the solvers. This happens once, and takes some seconds.", file=sys.stderr
    )


@cache
def prepare_solvers() -> None:
    """Load Numba on another core, while the scan is read and checked."""
    # Numba needs this, and a reader may too. Two threads must not import parts of SciPy at once.
    import scipy.linalg  # noqa: F401

    threading.Thread(target=load_numba, args=(_on_compiling,)).start()


def with_progress_bar(work: Generator[Any, None, T]) -> T:
    """Run `work` to its end, under a progress bar if there is a terminal to draw one on."""
    layout = "{desc} {percentage:3.0f}% |{bar}| {elapsed}"
    with tqdm(total=1.0, bar_format=layout, disable=None, leave=False, miniters=0) as bar:

        def show(step: Any) -> None:
            if not isinstance(step, Progress | Iterate):
                return
            if isinstance(step, Progress):
                stage, bar.n = step.stage, min(step.fraction, 1)
            else:
                stage, bar.n = f"Iteration {step.index}", 1 - 0.95**step.index
            bar.set_description_str(stage, refresh=False)
            bar.update(0)

        return finish(relay(work, show))
