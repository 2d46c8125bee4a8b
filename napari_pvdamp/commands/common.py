"""What the commands share: the flags for reading a scan, and warnings."""

import sys
from argparse import Namespace
from pathlib import Path
from typing import Any

import numpy as np

from napari_pvdamp.errors import InputError
from napari_pvdamp.io import Scan, load_side_file
from napari_pvdamp.io.options import file_and_variable
from napari_pvdamp.io.side_files import load_volume_mask


def reading_options(arguments: Namespace) -> dict[str, Any]:
    names = ("variable", "axes", "domain", "select", "trajectory", "matrix", "spokes_per_frame")
    return {name: value for name in names if (value := getattr(arguments, name)) not in (None, "")}


def named_files(arguments: Namespace) -> list[Path]:
    """The files that the command's flags name as inputs."""
    flags = ("mask", "density", "maps", "noise_covariance", "region", "trajectory")
    return [file_and_variable(text)[0] for flag in flags if (text := getattr(arguments, flag, None))]


def chosen_slice(arguments: Namespace, scan: Scan) -> int:
    """The slice asked for, or else the middle one."""
    count = scan.series.slices
    if arguments.slice is not None and not 0 <= arguments.slice < count:
        raise InputError(f"{scan.name} has no slice {arguments.slice}: its slices run from 0 to {count - 1}.")
    return count // 2 if arguments.slice is None else int(arguments.slice)


def region_of(arguments: Namespace, scan: Scan) -> np.ndarray | None:
    if arguments.region is None:
        return None
    path, variable = file_and_variable(arguments.region)
    volume = load_volume_mask(path, (scan.series.slices, *scan.image_shape), variable)
    return load_side_file(scan, "mask", path, variable).mask if volume is None else volume


def warn(text: str) -> None:
    print(f"napari-pvdamp: warning: {text}", file=sys.stderr)
