"""What the commands share: the flags for reading a scan, and warnings."""

import sys
from argparse import Namespace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from napari_pvdamp.errors import InputError
from napari_pvdamp.io import Scan, load
from napari_pvdamp.io.formats import scans_in
from napari_pvdamp.io.options import file_and_variable
from napari_pvdamp.io.side_files import load_region

if TYPE_CHECKING:
    from napari_pvdamp.pipeline.simulated_scan import Simulation


def reading_options(arguments: Namespace) -> dict[str, Any]:
    names = ("variable", "axes", "domain", "select", "trajectory", "matrix", "spokes_per_frame")
    return {name: value for name in names if (value := getattr(arguments, name)) not in (None, "")}


def simulation_of(arguments: Namespace) -> "Simulation | None":
    flags = {"coils": arguments.coils, "snr_db": arguments.simulated_snr, "phase": arguments.phase}
    given = {name: value for name, value in flags.items() if value is not None}
    if not arguments.simulate:
        if given:
            raise InputError("--coils, --simulated-snr and --phase describe a simulation. Add --simulate.")
        return None
    from napari_pvdamp.pipeline.simulated_scan import Simulation

    if unread := [name for name in reading_options(arguments) if name not in ("variable", "axes")]:
        raise InputError(f"--{unread[0].replace('_', '-')} is for raw data. Leave it out with --simulate.")
    return Simulation(**given, seed=getattr(arguments, "seed", 0))


def read_input(arguments: Namespace, path: Path) -> Scan:
    """The scan in a file, or the one that is simulated from its images."""
    if (simulation := simulation_of(arguments)) is None:
        return load(path, **reading_options(arguments))
    from napari_pvdamp.io.images.image_files import read_images
    from napari_pvdamp.pipeline.simulated_scan import simulated_scan

    return simulated_scan(read_images(path, arguments.variable, arguments.axes), simulation)


def named_files(arguments: Namespace) -> list[Path]:
    """The files that the command's flags name as inputs."""
    flags = ("mask", "density", "maps", "noise_covariance", "region", "trajectory", "reference")
    texts = [getattr(arguments, flag, None) for flag in flags]
    texts += [text.partition("=")[2] or text for text in getattr(arguments, "image", ())]
    return [file_and_variable(text)[0] for text in texts if text]


def region_of(arguments: Namespace, scan: Scan) -> np.ndarray | None:
    return None if arguments.region is None else load_region(scan, *file_and_variable(arguments.region))


def warn(text: str) -> None:
    print(f"napari-pvdamp: warning: {text}", file=sys.stderr)


def input_files(arguments: Namespace) -> list[Path]:
    """The scans that are named, with those of any folder. To simulate, a folder of DICOM is one scan."""
    if not arguments.simulate:
        return scans_in(arguments.files)
    from napari_pvdamp.io.images.image_files import IMAGE_FILE_SUFFIXES

    return scans_in(arguments.files, {*IMAGE_FILE_SUFFIXES} - {".dcm", ".ima"})


def report_failure(text: object, details: str = "") -> None:
    print(f"{details}napari-pvdamp: {text}", file=sys.stderr)
