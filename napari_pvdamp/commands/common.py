"""What the commands share: turning flags into the library's arguments, and showing progress."""

import sys
from argparse import Namespace
from collections.abc import Generator
from dataclasses import fields
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
from tqdm import tqdm

from napari_pvdamp.errors import InputError
from napari_pvdamp.io import Scan, load_side_file
from napari_pvdamp.io.series import slices_per_image
from napari_pvdamp.io.side_files import load_volume_mask
from napari_pvdamp.methods.settings import Settings
from napari_pvdamp.mri.checks import whole_number
from napari_pvdamp.mri.coils.calibrated import CoilOptions
from napari_pvdamp.progress import Progress, finish, relay

T = TypeVar("T")


def reading_options(arguments: Namespace) -> dict[str, str]:
    return {
        name: value
        for name in ("variable", "axes", "domain", "select")
        if (value := getattr(arguments, name))
    }


def settings_of(arguments: Namespace) -> tuple[Settings, CoilOptions]:
    if arguments.workers is not None:
        whole_number(arguments.workers, "The number of workers", 1)
    whole_number(arguments.seed, "The seed", 0)
    given = {
        each.name: value
        for each in fields(Settings)
        if (value := getattr(arguments, each.name, None)) is not None
    }
    return Settings(**given), CoilOptions(arguments.virtual_coils, arguments.prewhiten, arguments.map_sets)


def file_and_variable(text: str) -> tuple[Path, str | None]:
    name, colon, variable = text.rpartition(":")
    return (
        (Path(name), variable)
        if colon and Path(name).is_file() and not Path(text).exists()
        else (Path(text), None)
    )


def chosen_slice(arguments: Namespace, scan: Scan) -> int:
    """The slice asked for, or else the middle one."""
    count = slices_per_image(scan)
    if arguments.slice is not None and not 0 <= arguments.slice < count:
        raise InputError(f"{scan.name} has no slice {arguments.slice}: its slices run from 0 to {count - 1}.")
    return count // 2 if arguments.slice is None else int(arguments.slice)


def region_of(arguments: Namespace, scan: Scan) -> np.ndarray | None:
    if arguments.region is None:
        return None
    path, variable = file_and_variable(arguments.region)
    volume = load_volume_mask(path, (slices_per_image(scan), *scan.kspace.shape[2:]), variable)
    return load_side_file(scan, "mask", path, variable).mask if volume is None else volume


def warn(text: str) -> None:
    print(f"napari-pvdamp: warning: {text}", file=sys.stderr)


def drive(work: Generator[Any, None, T]) -> T:
    """Run `work` to its end, under a progress bar if there is a terminal to draw one on."""
    layout = "{desc} {percentage:3.0f}% |{bar}| {elapsed}"
    with tqdm(total=1.0, bar_format=layout, disable=None, leave=False, miniters=0) as bar:

        def show(step: Any) -> None:
            if isinstance(step, Progress):
                stage, bar.n = step.stage, min(step.fraction, 1)
            else:
                stage, bar.n = f"Iteration {step.index}", 1 - 0.95**step.index
            bar.set_description_str(stage, refresh=False)
            bar.update(0)

        return finish(relay(work, show))
