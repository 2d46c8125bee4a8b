"""What a slice needs once, whatever the mask and the method: mixed coils, maps and ξ."""

from collections.abc import Generator
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from napari_pvdamp.errors import InputError
from napari_pvdamp.mri.acquisition import gives_reference, kspace_centre, sampled_points
from napari_pvdamp.mri.checks import whole_number
from napari_pvdamp.mri.coils.espirit import estimate_maps
from napari_pvdamp.mri.coils.mixing import (
    VIRTUAL_COILS,
    combined_image,
    compression_matrix,
    mix_coils,
    mix_covariance,
    whitening_matrix,
)
from napari_pvdamp.mri.sampling import CALIBRATION, central_window
from napari_pvdamp.mri.threads import share_work
from napari_pvdamp.mri.wavelets import WaveletTransform
from napari_pvdamp.progress import Progress

NO_REFERENCE = "The scan is already undersampled, so there is no true image to compare with."


@dataclass(frozen=True)
class CoilOptions:
    virtual_coils: int | None = None  # None: eight if the maps are estimated, all if they are given
    prewhiten: bool = False

    def __post_init__(self) -> None:
        if self.virtual_coils is not None:
            whole_number(self.virtual_coils, "The number of virtual coils", 1)


@dataclass(frozen=True, eq=False)
class Calibrated:
    kspace: np.ndarray  # in the data's scale, after any mixing of coils
    maps: np.ndarray  # of unit norm over coils, or zero
    gain: np.ndarray | None  # turns an image under `maps` into one under the maps that were given
    mixing: np.ndarray | None  # (virtual coil, coil)
    noise_covariance: np.ndarray | None
    acquired: np.ndarray
    centre: tuple[int, int]
    notes: tuple[str, ...]
    own_density: np.ndarray | None = None  # of the scan's own sampling
    clean: np.ndarray | None = None  # `kspace` without simulated noise
    _xi: dict[WaveletTransform, np.ndarray] = field(default_factory=dict)

    @cached_property
    def combined(self) -> np.ndarray:
        """The plain image of all that was acquired."""
        image = combined_image(self.kspace if self.clean is None else self.clean, self.maps)
        return image if self.gain is None else image * self.gain

    @cached_property
    def reference(self) -> np.ndarray | None:
        return self.combined if gives_reference(self.acquired) else None

    def xi(self, wavelets: WaveletTransform) -> np.ndarray:
        """<|Ψ_j|², S_c> as (real or imaginary, coil, coefficient). Kept for the last wavelet used."""
        xi = self._xi.get(wavelets)
        if xi is None:
            parts = xi = np.empty((2, len(self.maps), wavelets.size), np.float32)

            def average(start: int, stop: int) -> None:
                for coil in range(start, stop):
                    parts[0, coil] = wavelets.atom_averages(self.maps[coil].real)
                    parts[1, coil] = wavelets.atom_averages(self.maps[coil].imag)

            share_work(average, len(self.maps))
            self._xi.clear()
            self._xi[wavelets] = xi
        return xi


def _unit_norm(maps: np.ndarray) -> tuple[np.ndarray, np.ndarray | None]:
    magnitude = np.abs(maps)
    peak = float(magnitude.max())
    if not peak:
        raise InputError("The coil maps are all zeros. Give other maps, or none to have them estimated.")
    norm = peak * np.sqrt(np.square(magnitude / peak).sum(axis=0))
    if np.abs(norm[norm > 0] - 1).max() < 1e-3:
        return np.array(maps, np.complex64, order="C"), None
    gain = np.divide(1, norm, out=np.zeros(norm.shape, np.float32), where=norm > 1e-3 * norm.max())
    return np.array(maps * gain, np.complex64, order="C"), gain


def _mixing(
    source: np.ndarray, centre: tuple[int, int], covariance: np.ndarray | None, count: int, prewhiten: bool
) -> np.ndarray | None:
    mixing = whitening_matrix(covariance) if prewhiten else None
    if count >= len(source):
        return mixing
    central = source[:, *central_window(source.shape[1:], CALIBRATION, centre)]
    samples = (central if central.any() else source).reshape(len(source), -1)
    if mixing is None:
        return compression_matrix(samples, count)
    return compression_matrix(mix_coils(mixing, samples), count) @ mixing


def calibrate(
    kspace: np.ndarray,
    options: CoilOptions,
    maps: np.ndarray | None = None,
    reference_lines: np.ndarray | None = None,
    covariance: np.ndarray | None = None,
) -> Generator[Progress, None, Calibrated]:
    coils, acquired = len(kspace), sampled_points(kspace)
    lines = kspace if reference_lines is None else reference_lines
    centre = kspace_centre(lines)
    notes = ["The coils' noise was pre-whitened."] if options.prewhiten else []
    count = options.virtual_coils or (VIRTUAL_COILS if maps is None else coils)
    if count < coils:
        notes.append(f"{coils} coils were compressed to {count} by PCA.")
    mixing = _mixing(lines, centre, covariance, count, options.prewhiten)
    if mixing is not None:
        kspace = mix_coils(mixing, kspace)
        lines = kspace if reference_lines is None else mix_coils(mixing, lines)
        maps = None if maps is None else mix_coils(mixing, maps)
        covariance = None if covariance is None else mix_covariance(mixing, covariance)
    if maps is None:
        maps, gain = (yield from estimate_maps(lines)), None
        if len(kspace) > 1:
            notes.append("Coil maps were estimated by ESPIRiT from the centre of k-space.")
    else:
        maps, gain = _unit_norm(maps)
        if gain is not None:
            notes.append(
                "The maps are not of unit norm, so the image was solved for with their norm folded in."
            )
    return Calibrated(kspace, maps, gain, mixing, covariance, acquired, centre, tuple(notes))
