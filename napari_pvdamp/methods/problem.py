"""One slice under one sampling, scaled so that no method depends on the data's units."""

from functools import cached_property
from typing import Any

import numpy as np

from napari_pvdamp.methods.settings import Settings
from napari_pvdamp.mri.basis import Basis, basis_of
from napari_pvdamp.mri.coils.calibrated import Calibrated
from napari_pvdamp.mri.coils.map_sets import shares
from napari_pvdamp.mri.nmse import masked_nmse, object_mask, with_phase_of
from napari_pvdamp.mri.sampling.interface import Sampling
from napari_pvdamp.mri.wavelets import wavelet_transform


class Problem:
    """(coil, point) samples, scaled so that the zero-filled image peaks at 1; `restore` undoes that."""

    magnitudes_alone = False  # the reference's phase is not known
    dropped_samples = False  # the scan has more samples than these
    whole: "Problem | None" = None  # if this is only the `window` of its image
    window: tuple[slice, ...] = ()

    def __init__(
        self,
        coils: Calibrated,
        sampling: Sampling,
        reference: np.ndarray | None = None,
        scale: float | None = None,
    ) -> None:
        self.coils, self.sampling, self.reference = coils, sampling, reference
        self.shape, self.encoding = sampling.shape, sampling.encoding(coils.maps)
        samples = sampling.take(coils.kspace)
        if scale is None:
            largest = float(np.abs(samples).max())
            zero_filled = self.encoding.adjoint(samples / largest)
            peak = max(float(np.abs(zero_filled).max()), 1e-6)
            scale, self.zero_filled = largest * peak, zero_filled / peak
        self.scale, self.samples = scale, samples / scale
        covariance = coils.noise_covariance
        self.noise_covariance = None if covariance is None else covariance / self.scale**2

    @cached_property
    def zero_filled(self) -> np.ndarray:
        return self.encoding.adjoint(self.samples)

    @cached_property
    def sample_weights(self) -> np.ndarray:
        """The power that the sampling gives each point of a k-space of ones."""
        return np.square(
            np.abs(self.sampling.take(np.ones((1, *self.coils.kspace.shape[1:]), np.complex64))[0])
        )

    @property
    def density_compensated(self) -> np.ndarray:
        """Equation 2 of the paper: Σ_c S_c^H F^H P^-1 y_c."""
        return self.encoding.adjoint(self.samples, self.sampling.density_compensation)

    def cropped(self, image: np.ndarray) -> np.ndarray:
        """Cut an image of the whole problem to this one's size."""
        return image if self.whole is None else image[:, self.window[0], self.window[1]]

    def uncropped(self, image: np.ndarray, mode: Any = "constant") -> np.ndarray:
        """Pad an image of this problem to the size of the whole one's."""
        if self.whole is None:
            return image
        ranges = (range(side)[part] for side, part in zip(self.whole.shape, self.window, strict=True))
        pads = [(each.start, side - each.stop) for each, side in zip(ranges, self.whole.shape, strict=True)]
        return np.pad(image, [(0, 0)] * (image.ndim - 2) + pads, mode)

    def wavelets(self, settings: Settings) -> Basis:
        return basis_of(
            wavelet_transform(self.shape, settings.wavelet, settings.levels_for(self.shape)), self.coils.sets
        )

    def restore(self, images: np.ndarray) -> np.ndarray:
        """The one image, in the data's scale, of a method's (set, ky, kx) estimate."""
        return self.coils.combined(images) * self.scale

    @cached_property
    def truth(self) -> np.ndarray | None:
        """The reference as the methods see it: in their units, and split between the sets of maps."""
        if self.reference is None or self.reference.shape != self.shape:
            return None
        gain = 1 if self.coils.gain is None else np.where(self.coils.gain > 0, self.coils.gain, np.inf)
        reference = self.reference if self.coils.phase is None else self.reference * self.coils.phase.conj()
        split = shares(self.coils.images if self.coils.sets > 1 else self.zero_filled)
        return (split * (reference / self.scale / gain)).astype(np.complex64)

    @cached_property
    def _object(self) -> np.ndarray:
        assert self.reference is not None
        return object_mask(self.reference)

    def nmse(self, image: np.ndarray) -> float:
        """The NMSE of an image in the methods' units; NaN without a reference."""
        if self.reference is None:
            return float("nan")
        restored = self.restore(image)
        return masked_nmse(restored, self.reference_for(restored), self._object)

    def reference_for(self, image: np.ndarray) -> np.ndarray:
        """The reference to score an image by. One of magnitudes alone takes that image's phase."""
        assert self.reference is not None
        return with_phase_of(image, self.reference) if self.magnitudes_alone else self.reference
