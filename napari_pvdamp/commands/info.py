"""`napari-pvdamp info`."""

from argparse import Namespace

import numpy as np

from napari_pvdamp.commands.common import read_input, warn
from napari_pvdamp.io import describe
from napari_pvdamp.mri.acquisition import describe_sampling
from napari_pvdamp.trials.repairs import inspect


def run(arguments: Namespace) -> int:
    scan = read_input(arguments, arguments.file)
    lines, warnings = describe(scan), [*scan.warnings]
    # A slice of a large 3-D scan would cost a pass over the file.
    if isinstance(scan.kspace, np.ndarray) and scan.trajectory is None:
        kspace, repairs, faults, _ = inspect(scan.kspace[len(scan.kspace) // 2], repair=True)
        lines += [*describe_sampling(kspace), *(f"Repair: {text}" for text in repairs)]
        warnings += faults
    print(scan.name, *lines, sep="\n")
    for warning in warnings:
        warn(warning)
    return 0
