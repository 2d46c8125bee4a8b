"""One phase for all slices. Each slice's maps choose their own, so its image is turned to a common coil's."""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from napari_pvdamp.errors import InputError
from napari_pvdamp.io import Scan
from napari_pvdamp.mri.checks import checked_kspace
from napari_pvdamp.mri.coils.calibrated import Calibrated
from napari_pvdamp.mri.coils.mixing import compression_matrix, mix_coils
from napari_pvdamp.mri.sampling.series_sampling import spread_over

_SLICES = 5  # that the common coil is found from
_SAMPLES = 600  # the strongest of each, which is about the usual centre


def common_coil(scan: Scan) -> np.ndarray | None:
    """The (coil,) weights of the scan's principal virtual coil. None if it has one coil, or its own maps."""
    if scan.maps is not None or scan.kspace.shape[1] == 1:
        return None
    strongest = []
    for index in spread_over(len(scan.kspace), _SLICES):
        with suppress(InputError):  # a bad slice is reported when its turn comes
            samples = checked_kspace(scan.kspace[index], is_plane=False).reshape(scan.kspace.shape[1], -1)
            strongest.append(samples[:, np.abs(samples).max(axis=0).argsort()[-_SAMPLES:]])
    return compression_matrix(np.hstack(strongest), 1)[0].conj() if strongest else None


def in_phase_with(coil: np.ndarray | None, coils: Calibrated) -> Calibrated:
    """Turn the finished image to this coil's phase. The solver keeps the maps' own, which suits its slice."""
    if coil is None:
        return coils
    sensitivity = mix_coils(coils.mixed(coil).conj(), coils.maps[0])
    return replace(coils, phase=np.exp(1j * np.angle(sensitivity)).astype(np.complex64))
