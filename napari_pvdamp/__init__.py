"""Tuning-free compressed-sensing MRI. Research use only; not for clinical use.

The names in `__all__` are the public interface. Every submodule is private.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from napari_pvdamp.errors import AmbiguousInputError, InputError, ModelWarning

if TYPE_CHECKING:
    from napari_pvdamp.analysis.pattern_search import PatternDesign
    from napari_pvdamp.comparing import Study, compare
    from napari_pvdamp.io.loading import load
    from napari_pvdamp.io.scan import Scan
    from napari_pvdamp.mri.coils.espirit import espirit
    from napari_pvdamp.mri.metrics import hfen, nmse, ssim
    from napari_pvdamp.mri.noise import add_noise
    from napari_pvdamp.mri.sampling.density import bernoulli_mask, variable_density
    from napari_pvdamp.mri.sampling.line_masks import grid_mask, line_mask
    from napari_pvdamp.mri.sampling.poisson_disc import poisson_disc_mask
    from napari_pvdamp.mri.trajectories.designs import radial_trajectory, spiral_trajectory
    from napari_pvdamp.patterns import design, load_pattern, save_pattern
    from napari_pvdamp.pipeline.result import Result, Validation
    from napari_pvdamp.reconstruction import reconstruct
    from napari_pvdamp.simulation import resample, simulate
    from napari_pvdamp.viewing import view

__version__ = "0.4.0"

__all__ = [
    "AmbiguousInputError",
    "InputError",
    "ModelWarning",
    "PatternDesign",
    "Result",
    "Scan",
    "Study",
    "Validation",
    "add_noise",
    "bernoulli_mask",
    "compare",
    "design",
    "espirit",
    "grid_mask",
    "hfen",
    "line_mask",
    "load",
    "load_pattern",
    "nmse",
    "poisson_disc_mask",
    "radial_trajectory",
    "reconstruct",
    "resample",
    "save_pattern",
    "simulate",
    "spiral_trajectory",
    "ssim",
    "variable_density",
    "view",
]

# Each loads on first use: napari imports this package as it starts, and so does `--help`.
_MODULES = {
    "mri.metrics": ("hfen", "nmse", "ssim"),
    "io.loading": ("load",),
    "io.scan": ("Scan",),
    "mri.coils.espirit": ("espirit",),
    "mri.noise": ("add_noise",),
    "mri.sampling.poisson_disc": ("poisson_disc_mask",),
    "mri.sampling.density": ("bernoulli_mask", "variable_density"),
    "mri.trajectories.designs": ("radial_trajectory", "spiral_trajectory"),
    "pipeline.result": ("Result", "Validation"),
    "comparing": ("Study", "compare"),
    "reconstruction": ("reconstruct",),
    "simulation": ("resample", "simulate"),
    "analysis.pattern_search": ("PatternDesign",),
    "mri.sampling.line_masks": ("grid_mask", "line_mask"),
    "patterns": ("design", "load_pattern", "save_pattern"),
    "viewing": ("view",),
}


def __getattr__(name: str) -> Any:
    for module, names in _MODULES.items():
        if name in names:
            return globals().setdefault(name, getattr(import_module(f"{__name__}.{module}"), name))
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
