"""What a slice needs once, whatever the mask and the method: mixed coils, maps and ξ."""

from dataclasses import dataclass, field
from functools import cached_property
from itertools import product

import numpy as np

from napari_pvdamp.mri.checks import checked_sets, whole_number
from napari_pvdamp.mri.coils.map_sets import joined, set_images
from napari_pvdamp.mri.coils.mixing import mix_coils
from napari_pvdamp.mri.sampling.interface import Sampling
from napari_pvdamp.mri.threads import share_work
from napari_pvdamp.mri.wavelets import WaveletTransform


@dataclass(frozen=True)
class CoilOptions:
    virtual_coils: int | None = None  # None: as many as the scan needs, or all if maps are given
    prewhiten: bool | None = None  # None: where the scan has a noise measurement that can be trusted
    map_sets: int | None = None  # None: two where the object wraps, or as many as are given
    repair: bool = True  # spikes and a DC offset
    correct_delays: bool | None = None  # None: those of a radial scan, where the fit shows a gain

    def __post_init__(self) -> None:
        if self.virtual_coils is not None:
            whole_number(self.virtual_coils, "The number of virtual coils", 1)
        if self.map_sets is not None:
            checked_sets(self.map_sets)


@dataclass(frozen=True, eq=False)
class Calibrated:
    kspace: np.ndarray  # in the data's scale, after any mixing of coils
    maps: np.ndarray  # (set, coil, ky, kx): orthonormal in each pixel, or zero
    gain: np.ndarray | None  # restores the shading of the given maps, or of unwhitened coils
    mixing: np.ndarray | None  # (virtual coil, coil)
    noise_covariance: np.ndarray | None
    acquired: Sampling  # the scan's own
    notes: tuple[str, ...]
    maps_given: bool = False
    is_whitened: bool = False
    clean: np.ndarray | None = None  # `kspace` without simulated noise
    repairs: tuple[str, ...] = ()  # what was done to the samples
    warnings: tuple[str, ...] = ()  # of the faults that are left in them, and of other doubts
    has_fault: bool = False
    phase: np.ndarray | None = None  # turns the phase of these maps to the one that a volume's slices share
    is_from_block: bool = False  # no sample outside the usual calibration region bears on the maps
    # The last model of this slice that was learnt from fewer samples, by the central part of their sampling.
    from_fewer: dict[bytes, "Calibrated"] = field(default_factory=dict)
    _xi: dict[WaveletTransform, np.ndarray] = field(default_factory=dict)

    @property
    def sets(self) -> int:
        return len(self.maps)

    @cached_property
    def support(self) -> np.ndarray:
        """Where each set's image is shown. No data bear on a second one outside its maps."""
        support = np.ones((self.sets, *self.acquired.shape), bool)
        support[1:] = self.maps[1:].any(axis=1)
        return support

    def mixed(self, kspace: np.ndarray) -> np.ndarray:
        return kspace if self.mixing is None else mix_coils(self.mixing, kspace)

    def combined(self, images: np.ndarray) -> np.ndarray:
        """The one image of a (set, ky, kx) estimate, or of each frame's."""
        if images.ndim > 3:
            return np.stack([self.combined(frame) for frame in images])
        image = joined(images * self.support) if self.sets > 1 else images[0]
        for factor in (self.gain, self.phase):
            image = image if factor is None else image * factor
        return self.acquired.cropped(image)

    @cached_property
    def images(self) -> np.ndarray:
        """Each set's plain image of all that was acquired."""
        kspace = self.kspace if self.clean is None else self.clean
        return set_images(self.acquired.coil_images(kspace), self.maps)

    @cached_property
    def reference(self) -> np.ndarray | None:
        return self.combined(self.images) if self.acquired.gives_reference else None

    def xi(self, wavelets: WaveletTransform) -> np.ndarray:
        """<|Ψ_j|², S_c> as (real or imaginary, coil, coefficient). Kept for the last wavelet used."""
        xi = self._xi.get(wavelets)
        if xi is None:
            sets, coils = self.maps.shape[:2]
            parts = np.empty((2, coils, sets, wavelets.size), np.float32)

            def average(start: int, stop: int) -> None:
                for coil, which in product(range(start, stop), range(sets)):
                    averages = wavelets.atom_averages(self.maps[which, coil])
                    parts[0, coil, which], parts[1, coil, which] = averages.real, averages.imag

            share_work(average, coils, self.maps.size)
            xi = parts.reshape(2, coils, -1)
            self._xi.clear()
            self._xi[wavelets] = xi
        return xi
