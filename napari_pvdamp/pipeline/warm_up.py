"""Compiles the kernels, or loads them from the cache, on toy problems. Set-up runs this module."""

from collections.abc import Generator
from functools import cache

import numpy as np

from napari_pvdamp.io import Scan
from napari_pvdamp.methods.method_table import FISTA, PVDAMP, REFINED, Method
from napari_pvdamp.methods.settings import Settings
from napari_pvdamp.mri.coils.espirit import espirit
from napari_pvdamp.mri.sampling.density import bernoulli_mask, variable_density
from napari_pvdamp.mri.sampling.poisson_disc import poisson_disc_mask
from napari_pvdamp.pipeline.plan import Plan
from napari_pvdamp.pipeline.solving import solve
from napari_pvdamp.pipeline.undersampling import Masked
from napari_pvdamp.progress import Progress, finish

_STAGE = "Preparing the solvers. After an install they compile, which takes some seconds."


def _noise(coils: int) -> np.ndarray:
    return np.random.default_rng(1).normal(size=(coils, 16, 32)).view(np.complex128)


@cache
def warm_up(method: Method) -> None:
    """Run a method once, so that the time measured for a real problem is the method's own."""
    if method.is_users:  # it runs only on what the user asked for
        return
    density = variable_density((16, 16), 2, calibration=8)
    mask = bernoulli_mask(density)
    mask[:4] = False  # lines without samples have kernels of their own
    settings = Settings(levels=2, max_iterations=2)
    finish(
        solve(
            Plan(
                Scan(_noise(1)[None]),
                method,
                settings,
                undersampling=Masked(mask, density),
                retrospective=True,
            )
        )
    )


def warm_up_all() -> Generator[Progress, None, None]:
    """Warm the solvers up, in the order that a first comparison needs them."""
    yield Progress(_STAGE, 0)
    espirit(_noise(2))
    for done, method in enumerate((PVDAMP, REFINED, FISTA), 1):
        yield Progress(_STAGE, done / 4)
        warm_up(method)
    poisson_disc_mask(np.full((4, 4), 0.5))


if __name__ == "__main__":
    finish(warm_up_all())
