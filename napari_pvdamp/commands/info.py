"""`napari-pvdamp info`."""

from argparse import Namespace

import numpy as np

from napari_pvdamp.commands.common import reading_options, warn
from napari_pvdamp.io import describe, load
from napari_pvdamp.mri.acquisition import describe_sampling


def run(arguments: Namespace) -> int:
    scan = load(arguments.file, **reading_options(arguments))
    lines = describe(scan)
    if isinstance(scan.kspace, np.ndarray):  # a slice of a large 3-D scan would cost a pass over the file
        lines += describe_sampling(scan.kspace[len(scan.kspace) // 2])
    print(scan.name, *lines, sep="\n")
    for warning in scan.warnings:
        warn(warning)
    return 0
