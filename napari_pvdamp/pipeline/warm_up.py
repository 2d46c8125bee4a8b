"""Compiles a method's kernels on a toy problem, so that the time measured for a real one is its own."""

from functools import cache

import numpy as np

from napari_pvdamp.io import Scan
from napari_pvdamp.methods.settings import Settings
from napari_pvdamp.mri.sampling import bernoulli_mask, variable_density
from napari_pvdamp.pipeline.plan import Plan
from napari_pvdamp.progress import finish


@cache
def warm_up(method: str) -> None:
    kspace = np.random.default_rng(1).normal(size=(1, 16, 32)).view(np.complex128)
    density = variable_density((16, 16), 2, calibration=8)
    settings = Settings(method, levels=2, max_iterations=2)
    plan = Plan(
        Scan(kspace[None]), settings, mask=bernoulli_mask(density), density=density, retrospective=True
    )
    finish(plan.solve())
