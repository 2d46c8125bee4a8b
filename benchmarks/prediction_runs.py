"""The runs that the predicted error is measured on: twelve scans in four forms, under each sampling."""

from collections.abc import Iterator
from functools import lru_cache
from itertools import product
from typing import Any, NamedTuple

import numpy as np
from common import data_folder, load_case

import napari_pvdamp as pv
from napari_pvdamp.mri.coils.mixing import compression_matrix, mix_coils

REAL = ("brain_256", "brain_96", "brain_230x180", "phantom_256", "knee_one_coil")
ANATOMY = ("abdomen", "brain_gadolinium", "brain_pd", "heart", "leg_angiogram", "shoulder", "trunk")
FORMS = ("plain", "maps given", "4 coils, noisy", "16 coils, quiet")
KINDS = {
    "every 2nd": "Equispaced lines",
    "every 4th": "Equispaced lines",
    "random lines": "Random lines",
    "2 x 2": "Grids",
    "spokes": "Spokes",
    "small centre": "Lines with 8 central ones",
    "points": "Random points",
}


class Setting(NamedTuple):
    scan: str
    form: str
    sampling: str


def settings() -> Iterator[Setting]:
    """A real scan cannot be made quieter, and one coil has no maps."""
    for each in map(Setting._make, product(REAL + ANATOMY, FORMS, KINDS)):
        is_absent = each.scan in REAL and each.form == FORMS[3]
        if not is_absent and (each.scan, each.form) != ("knee_one_coil", FORMS[1]):
            yield each


@lru_cache(maxsize=1)
def full_scan(name: str, form: str) -> tuple[np.ndarray, dict[str, np.ndarray]]:
    """Give the k-space, and the keywords for its reference and any maps."""
    if name in ANATOMY:
        coils, snr = {FORMS[2]: (4, 20), FORMS[3]: (16, 40)}.get(form, (8, 30))
        kspace = pv.simulate(data_folder() / "anatomy" / f"{name}.npy", coils=coils, snr_db=snr).kspace[0]
    else:
        kspace = load_case(name, "r5").kspace
        if form == FORMS[2]:
            mixing = compression_matrix(kspace.reshape(len(kspace), -1), 4)
            kspace = pv.add_noise(mix_coils(mixing, kspace), 20)[0]
    given = {"maps": pv.espirit(kspace)} if form == FORMS[1] else {}
    return kspace, {"reference": pv.reconstruct(kspace, **given).image, **given}


def keywords(setting: Setting) -> dict[str, Any]:
    """Those of `reconstruct`. The lines' direction and the masks' seed change from form to form."""
    kspace, given = full_scan(setting.scan, setting.form)
    shape, seed = kspace.shape[1:], FORMS.index(setting.form)
    centre, axis = 24 if min(shape) > 128 else 16, int(seed == 2)
    if setting.sampling == "spokes":
        return {
            "kspace": pv.resample(kspace, pv.radial_trajectory(shape, max(shape) // 5 + 8 * seed)),
            **given,
        }
    if setting.sampling == "points":
        density = pv.variable_density(shape, 4 + 2 * seed, calibration=centre)
        return {"kspace": kspace, "mask": pv.bernoulli_mask(density, seed), "density": density, **given}
    if setting.sampling == "2 x 2":
        return {"kspace": kspace, "mask": pv.grid_mask(shape, (2, 2), calibration=centre), **given}
    offsets = np.arange(shape[axis]) - shape[axis] // 2
    if setting.sampling == "random lines":
        chance = 0.15 + 0.5 * np.exp(-((6 * offsets / offsets.size) ** 2))
        lines = np.random.default_rng(seed).random(offsets.size) < chance
    else:
        lines = offsets % {"every 2nd": 2, "every 4th": 4, "small centre": 3}[setting.sampling] == 0
    lines |= np.abs(offsets + 0.5) < (8 if setting.sampling == "small centre" else centre) / 2
    return {"kspace": kspace, "mask": np.broadcast_to(np.expand_dims(lines, 1 - axis), shape), **given}
