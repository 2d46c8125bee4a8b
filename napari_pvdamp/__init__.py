"""Tuning-free compressed-sensing MRI. Research use only; not for clinical use.

The names in `__all__` are the public interface. Every submodule is private.
"""

from napari_pvdamp.analysis.metrics import hfen, nmse, ssim
from napari_pvdamp.errors import InputError, ModelWarning
from napari_pvdamp.io import Scan, load
from napari_pvdamp.mri.coils.espirit import espirit
from napari_pvdamp.mri.noise import add_noise
from napari_pvdamp.mri.sampling import bernoulli_mask, poisson_disc_mask, variable_density
from napari_pvdamp.pipeline.result import Result
from napari_pvdamp.reconstruction import reconstruct

__version__ = "0.1.0"

__all__ = [
    "InputError",
    "ModelWarning",
    "Result",
    "Scan",
    "add_noise",
    "bernoulli_mask",
    "espirit",
    "hfen",
    "load",
    "nmse",
    "poisson_disc_mask",
    "reconstruct",
    "ssim",
    "variable_density",
]
