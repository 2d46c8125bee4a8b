"""Reading and writing files."""

from napari_pvdamp.io.atomic import atomic_write
from napari_pvdamp.io.companions import load_density, load_maps, load_mask, load_noise_covariance
from napari_pvdamp.io.formats import READABLE_SUFFIXES
from napari_pvdamp.io.lazy import prepare
from napari_pvdamp.io.loading import describe, load, variables
from napari_pvdamp.io.planes import as_density, as_mask
from napari_pvdamp.io.saving import IMAGE_SUFFIXES, PLANE_SUFFIXES, check_output, save_image, save_plane
from napari_pvdamp.io.scan import Scan

__all__ = [
    "IMAGE_SUFFIXES",
    "PLANE_SUFFIXES",
    "READABLE_SUFFIXES",
    "Scan",
    "as_density",
    "as_mask",
    "atomic_write",
    "check_output",
    "describe",
    "load",
    "load_density",
    "load_maps",
    "load_mask",
    "load_noise_covariance",
    "prepare",
    "save_image",
    "save_plane",
    "variables",
]
