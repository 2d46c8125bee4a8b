"""A saved run's inputs, from the words of its conditions. It is the inverse of `Inputs.conditions`."""

import re
from collections.abc import Mapping
from dataclasses import fields, replace
from typing import Any

import numpy as np

from napari_pvdamp.mri.coils.calibrated import CoilOptions
from napari_pvdamp.mri.noise import Noise
from napari_pvdamp.mri.sampling.grid import GridSampling
from napari_pvdamp.mri.sampling.interface import Sampling
from napari_pvdamp.viewer.model.inputs import Brightness, Inputs, ScanData
from napari_pvdamp.viewer.model.mask_draft import MaskDraft, MaskSettings

_OF_THE_MASK = (
    *(each.name for each in fields(MaskSettings)),
    "source",
    "mask",
    "density",
    "content",
    "drawing",
)
_OF_THE_COILS = ("noise", "coils", "sets", "prewhiten", "repair", "delays")


def _number(word: str) -> float:
    """0 for the empty word of a default."""
    match = re.search(r"-?\d[\d.]*(e[-+]\d+)?", word)
    return float(match[0]) if match else 0.0


def _mask_settings(words: Mapping[str, str]) -> MaskSettings:
    values: dict[str, Any] = {}
    for each in fields(MaskSettings):
        if word := words.get(each.name):
            kind = each.metadata.get("type")
            values[each.name] = kind(_number(word)) if kind else word
    return MaskSettings(**values)


def inputs_from_conditions(
    conditions: Mapping[str, str],
    saved: ScanData,
    slice_index: int,
    brightness: Brightness,
    sampling: Sampling | None,
) -> Inputs:
    """Paint comes back as part of the density. A volume's mask is not saved, so it has only the words."""
    words = {key: word for key, word in conditions.items() if key in _OF_THE_MASK}
    labels = {key: word for key, word in conditions.items() if key not in (*_OF_THE_MASK, *_OF_THE_COILS)}
    noise, coils, sets, prewhiten, repair, delays = (conditions.get(key, "") for key in _OF_THE_COILS)
    density, mask = np.ones(saved.scan.image_shape, np.float32), None
    if isinstance(sampling, GridSampling):
        density, mask = sampling.density, sampling.mask
    return Inputs(
        replace(saved, labels=labels),
        slice_index,
        CoilOptions(
            int(_number(coils)) or None,
            prewhiten == "whitened" if prewhiten else None,
            int(_number(sets)) or None,
            not repair,
            delays == "delays corrected" if delays else None,
        ),
        Noise(_number(noise), noise.split()[0]) if noise else None,
        MaskDraft.of(density, words, _mask_settings(words), mask),
        brightness,
        has_data=labels == saved.labels,
    )
