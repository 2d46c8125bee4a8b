"""What napari.yaml offers besides the docks: the reader, the writer and the samples."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import napari
import numpy as np

from napari_pvdamp import io, samples
from napari_pvdamp.errors import InputError
from napari_pvdamp.io.formats import is_bruker
from napari_pvdamp.io.loading import may_hold_kspace
from napari_pvdamp.io.writing.plain import save_plain
from napari_pvdamp.progress import finish
from napari_pvdamp.viewer.host.layer_metadata import FACTS, KEY, OPENING, VALUES

_OURS_ALONE = (".mat", ".cfl", ".mrd", ".dat", ".list")
_NO_LAYERS: list[Any] = [(None,)]  # napari's word for "read, and nothing to add"


def _plugin() -> Any:
    """The plugin in the current window. None if there is no window."""
    viewer = napari.current_viewer()
    if viewer is None:
        return None
    from napari_pvdamp.viewer.shell.plugin_window import MAIN_DOCK, PluginWindow

    plugin = PluginWindow.of(viewer)
    plugin.dock(MAIN_DOCK)
    return plugin


def _first_picture(scan: io.Scan) -> list[Any]:
    # This loads the solvers, which declining a file need not.
    from napari_pvdamp.pipeline.calibration.slices import plain_image

    options = {"name": scan.name, "rgb": False, "metadata": {KEY: OPENING}}
    return [(plain_image(scan, len(scan.kspace) // 2), options, "image")]


def get_reader(path: str | list[str]) -> Callable[[Any], list[Any]] | None:
    paths = [path] if isinstance(path, str) else path
    suffix = Path(paths[0]).suffix.lower() if len(paths) == 1 else ""
    # Where no other reader is likely, ours can at least say what is wrong with the file.
    if (
        suffix in _OURS_ALONE
        or (len(paths) == 1 and is_bruker(Path(paths[0])))
        or (suffix in io.READABLE_SUFFIXES and may_hold_kspace(Path(paths[0])))
    ):
        return _read
    return None


def _read(path: str | list[str]) -> list[Any]:
    source = Path(path if isinstance(path, str) else path[0])
    if (plugin := _plugin()) is None:
        return _first_picture(io.load(source))
    plugin.controller.open(source)
    return _NO_LAYERS


def _open_sample(scan: io.Scan) -> list[Any]:
    """Open a sample in the plugin. napari insists on a layer, which stands until our views are ready."""
    from napari_pvdamp.viewer.model import jobs

    if (plugin := _plugin()) is not None:
        plugin.controller.open_with(jobs.open_scan(scan))
    return _first_picture(scan)


def head() -> list[Any]:
    return _open_sample(samples.head())


def vessels() -> list[Any]:
    return _open_sample(samples.vessels())


def radial() -> list[Any]:
    return _open_sample(samples.radial())


def series() -> list[Any]:
    return _open_sample(samples.series())


def brain() -> list[Any]:
    return _open_sample(io.load(finish(samples.fetch_brain())))


def _check_target(path: Path) -> None:
    """Refuse to write over a file that the open scan was read from."""
    if (viewer := napari.current_viewer()) is None:
        return
    from napari_pvdamp.viewer.shell.plugin_window import PluginWindow

    if plugin := PluginWindow.already_in(viewer):
        if path.suffix.lower() == ".png":
            io.check_output(path, plugin.workspace.input_files, io.PLANE_SUFFIXES)
        else:
            io.check_image_output(path, plugin.workspace.input_files, ())


def _write_ours(path: Path, data: Any, metadata: dict[str, Any]) -> list[Path]:
    """A result's layer as its complex image, and the mask and density as their true values."""
    values = np.asarray(data if metadata.get(VALUES) is None else metadata[VALUES])
    if metadata[KEY] in ("mask", "density") and path.suffix.lower() in io.PLANE_SUFFIXES:
        io.save_plane(path, values, metadata[KEY])
    elif (facts := metadata.get(FACTS)) and facts.provenance.failed_slices:
        raise InputError(f"{facts.provenance.shortfall} Save this image with Export > Selected image.")
    elif np.iscomplexobj(values) or not path.name.lower().endswith((".nii", ".nii.gz")):
        return io.save_image(path, values, facts)
    else:
        save_plain(path, values, [1.0] * values.ndim)
    return [path]


def write_layer(path: str, data: Any, attributes: dict[str, Any]) -> list[str]:
    """Write a layer.

    napari offers a writer for every layer of its type, so the user's own are written too.
    """
    metadata = attributes.get("metadata", {})
    try:
        _check_target(Path(path))
        if KEY in metadata:
            return [*map(str, _write_ours(Path(path), data, metadata))]
        values = np.asarray(data[0] if attributes.get("multiscale") else data)
        save_plain(Path(path), values, [*attributes.get("scale", [1.0] * values.ndim)])
    except InputError as error:  # napari takes a ValueError for "no writer", and says nothing
        raise OSError(str(error)) from None
    return [path]
