"""Reading and writing files."""

from napari_pvdamp.io.arrays.masks import as_density, as_mask
from napari_pvdamp.io.formats import READABLE_SUFFIXES
from napari_pvdamp.io.lazy import prepare
from napari_pvdamp.io.loading import describe, load
from napari_pvdamp.io.scan import Scan
from napari_pvdamp.io.side_files import load_side_file
from napari_pvdamp.io.writing.atomic import atomic_write, write_texts
from napari_pvdamp.io.writing.image_facts import ImageFacts
from napari_pvdamp.io.writing.outputs import (
    IMAGE_SUFFIXES,
    MASK_SUFFIXES,
    PLANE_SUFFIXES,
    check_image_output,
    check_output,
    save_image,
    save_mask,
    save_plane,
    written_names,
)
from napari_pvdamp.io.writing.provenance import Provenance
