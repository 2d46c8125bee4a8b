"""Compiles a method's kernels on a toy problem, so that the time measured for a real one is its own."""

from functools import cache

import numpy as np

from napari_pvdamp.mri.sampling import bernoulli_mask, variable_density
from napari_pvdamp.progress import finish
from napari_pvdamp.recon.calibration import CoilOptions, SliceData
from napari_pvdamp.recon.settings import Settings
from napari_pvdamp.recon.task import Task, solve


@cache
def warm_up(method: str) -> None:
    kspace = np.random.default_rng(1).normal(size=(1, 16, 32)).view(np.complex128)
    density = variable_density((16, 16), 2, calibration=8)
    settings = Settings(method, levels=2, max_iterations=2)
    finish(
        solve(
            Task(
                SliceData(kspace),
                settings,
                CoilOptions(),
                bernoulli_mask(density),
                density,
                retrospective=True,
            )
        )
    )
