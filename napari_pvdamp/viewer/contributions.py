"""What napari.yaml offers besides the docks: the reader, the writer and the samples."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import napari
import numpy as np

from napari_pvdamp import io, samples
from napari_pvdamp.mri.fourier import to_image
from napari_pvdamp.progress import finish
from napari_pvdamp.viewer.canvas.cells import KEY, OPENING, VALUES

_NO_LAYERS: list[Any] = [(None,)]  # napari's word for "read, and nothing to add"


def _bench() -> Any:
    """The current window's workbench with its dock open; None if there is no window."""
    viewer = napari.current_viewer()
    if viewer is None:
        return None
    from napari_pvdamp.viewer.coordinator import MAIN_DOCK, Bench

    bench = Bench.of(viewer)
    bench.dock(MAIN_DOCK)
    return bench


def _first_picture(scan: io.Scan) -> list[Any]:
    images = to_image(scan.kspace[len(scan.kspace) // 2])
    peak = float(np.abs(images).max()) or 1.0
    options = {"name": scan.name, "rgb": False, "metadata": {KEY: OPENING}}
    return [(np.linalg.norm(images / peak, axis=0) * peak, options, "image")]


def get_reader(path: str | list[str]) -> Callable[[Any], list[Any]] | None:
    paths = [path] if isinstance(path, str) else path
    return _read if len(paths) == 1 and Path(paths[0]).suffix.lower() in io.READABLE_SUFFIXES else None


def _read(path: str | list[str]) -> list[Any]:
    source = Path(path if isinstance(path, str) else path[0])
    if (bench := _bench()) is None:
        return _first_picture(io.load(source))
    bench.controller.open(source)
    return _NO_LAYERS


def _open_sample(key: str) -> bool:
    from napari_pvdamp.viewer.file_actions import open_sample

    if (bench := _bench()) is not None:
        open_sample(bench.controller, key)
    return bench is not None


def head() -> list[Any]:
    _open_sample("head")
    return _first_picture(samples.head())


def vessels() -> list[Any]:
    return [] if _open_sample("vessels") else _first_picture(samples.vessels())


def brain() -> list[Any]:
    return [] if _open_sample("brain") else _first_picture(io.load(finish(samples.fetch_brain())))


def write_layer(path: str, data: Any, attributes: dict[str, Any]) -> list[str]:
    """A result's layer is written as its complex image, and the mask and density as their true values."""
    from napari_pvdamp.viewer.coordinator import Bench
    from napari_pvdamp.viewer.file_actions import check_target

    metadata, voxel_size = attributes.get("metadata", {}), None
    if (viewer := napari.current_viewer()) is not None:
        controller = Bench.of(viewer).controller
        check_target(controller, Path(path), (*io.IMAGE_SUFFIXES, *io.PLANE_SUFFIXES))
        voxel_size = (
            controller.workspace.scan.voxel_size if controller.workspace.scan and KEY in metadata else None
        )
    values = np.asarray(data if metadata.get(VALUES) is None else metadata[VALUES])
    if metadata.get(KEY) in ("mask", "density") and Path(path).suffix.lower() in io.PLANE_SUFFIXES:
        io.save_plane(path, values, metadata[KEY])
    else:
        io.save_image(path, values, voxel_size=voxel_size)
    return [path]
