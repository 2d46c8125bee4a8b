"""The user's own napari layers, as inputs."""

from dataclasses import replace
from typing import Any

import numpy as np
from napari.layers import Image
from qtpy.QtWidgets import QInputDialog

from napari_pvdamp.errors import InputError
from napari_pvdamp.io.images.image_axes import stack_of_array
from napari_pvdamp.io.images.image_stack import ImageStack
from napari_pvdamp.viewer.host.layer_metadata import KEY
from napari_pvdamp.viewer.panels.panel import Panel


def choose_layer(panel: Panel, role: str, kinds: Any = (Image,)) -> Any:
    """The selected layer, or else the one that the user names. None if they cancel."""
    all_layers = panel.plugin.viewer.layers
    layers = {each.name: each for each in all_layers if isinstance(each, kinds) and KEY not in each.metadata}
    if not layers:
        raise InputError(f"There is no layer of your own to take {role} from. Add one first.")
    if all_layers.selection.active in layers.values():
        return all_layers.selection.active
    name, accepted = QInputDialog.getItem(panel, f"Take {role}", "From the layer:", [*layers], 0, False)
    return layers[name] if accepted else None


def stack_of_layer(layer: Image) -> ImageStack:
    """Read its images. A scale other than napari's default of 1 is taken for the voxel size in mm."""
    values = np.array(layer.data[0] if layer.multiscale else layer.data)
    axes = ["-"] * layer.ndim + ["frame", "slice", "ky", "kx"]
    stack = replace(
        stack_of_array(values, ",".join(axes[-layer.ndim :] + ["colour"] * layer.rgb)), name=layer.name
    )
    through, down, across = [1.0, *np.abs(layer.scale).tolist()][-3:]
    return stack if through == down == across == 1 else replace(stack, voxel_size=(through, down, across))
