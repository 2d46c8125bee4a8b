"""One slice under one mask, scaled so that no method depends on the data's units."""

from dataclasses import dataclass, replace
from functools import cached_property, lru_cache

import numpy as np

from napari_pvdamp.errors import InputError
from napari_pvdamp.methods.settings import Settings
from napari_pvdamp.mri.acquisition import estimate_density, gives_reference
from napari_pvdamp.mri.basis import Basis, basis_of
from napari_pvdamp.mri.checks import checked_density, checked_mask
from napari_pvdamp.mri.coils.calibrated import Calibrated
from napari_pvdamp.mri.coils.map_sets import shares
from napari_pvdamp.mri.encoding import Encoding
from napari_pvdamp.mri.mask_faults import MaskFault, mask_faults
from napari_pvdamp.mri.nmse import masked_nmse, object_mask
from napari_pvdamp.mri.wavelets import wavelet_transform

EMPTY_MASK = "The mask samples no point at which the k-space holds data."


@dataclass(frozen=True, eq=False)
class Sampling:
    mask: np.ndarray
    density: np.ndarray
    notes: tuple[str, ...] = ()


@lru_cache(maxsize=4)  # the slices of a volume, and the strokes on one slice, share a mask
def _estimated_density(packed: bytes, shape: tuple[int, int]) -> np.ndarray:
    mask = np.unpackbits(np.frombuffer(packed, np.uint8), count=shape[0] * shape[1]).reshape(shape)
    density = estimate_density(mask.astype(bool))
    density.flags.writeable = False
    return density


def density_of(mask: np.ndarray) -> np.ndarray:
    return _estimated_density(np.packbits(mask).tobytes(), mask.shape)


def resolve_sampling(
    acquired: np.ndarray,
    mask: np.ndarray | None,
    density: np.ndarray | None,
    own_density: np.ndarray | None = None,
) -> Sampling:
    """The points in use and their probabilities, given what the data hold and what was asked for."""
    asked = acquired if mask is None else checked_mask(mask, acquired.shape)
    used = asked & acquired
    if not used.any():
        raise InputError(EMPTY_MASK)
    notes: tuple[str, ...]
    if density is None:
        notes = () if used.all() else ("The sampling density was estimated from the mask.",)
        return Sampling(used, density_of(used), notes)
    density = checked_density(density, acquired.shape)
    if impossible := np.count_nonzero(used & (density < 1e-8)):
        raise InputError(
            f"The density is 0 at {impossible} sampled points. Give the one that this mask was drawn from, "
            "or none to have it estimated."
        )
    if used.sum() >= 0.995 * asked.sum():
        return Sampling(used, density)
    notes = (
        ()
        if asked.all()
        else ("The mask was combined with the scan's own, and the two densities multiplied.",)
    )
    if own_density is None:
        own_density, notes = density_of(acquired), (*notes, "The scan's own sampling density was estimated.")
    return replace(resolve_sampling(used, None, density * own_density), notes=notes)


class Problem:
    """Samples are scaled so that the zero-filled image peaks at 1; `restore` undoes that."""

    def __init__(
        self,
        coils: Calibrated,
        sampling: Sampling,
        reference: np.ndarray | None = None,
        scale: float | None = None,
    ) -> None:
        self.coils, self.sampling, self.reference = coils, sampling, reference
        self.shape: tuple[int, int] = sampling.mask.shape
        self.encoding = Encoding(coils.maps, sampling.mask)
        self.probabilities = sampling.density[self.encoding.points]
        samples = self.encoding.take(coils.kspace)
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

    def without(self, held: np.ndarray, share: float) -> "Problem":
        """The same problem, in the same units, less some samples: this share of those with p < 1."""
        mask, density = self.sampling.mask.copy(), self.sampling.density
        mask[self.encoding.points] = ~held
        rest = Problem(
            self.coils,
            Sampling(mask, np.where(density < 1, density * (1 - share), density)),
            None,
            self.scale,
        )
        rest.faults = self.faults
        return rest

    def wavelets(self, settings: Settings) -> Basis:
        return basis_of(
            wavelet_transform(self.shape, settings.wavelet, int(settings.levels)), self.coils.sets
        )

    def restore(self, images: np.ndarray) -> np.ndarray:
        """The one image, in the data's scale, of a method's (set, ky, kx) estimate."""
        return self.coils.shown(images) * self.scale

    @cached_property
    def faults(self) -> list[MaskFault]:
        return mask_faults(self.sampling.mask, self.sampling.density, self.coils.centre, self.holes)

    @cached_property
    def holes(self) -> float:
        """The share of k-space that cannot be sampled, but for padding that the reference lacks too."""
        empty = self.sampling.density == 0
        if empty.mean() > 1e-3 and gives_reference(self.coils.acquired):
            empty &= self.coils.acquired
        return float(empty.mean()) if empty.mean() > 1e-3 else 0.0

    @property
    def breaks_model(self) -> bool:
        return any(fault.breaks_model for fault in self.faults)

    @cached_property
    def truth(self) -> np.ndarray | None:
        """The reference as the methods see it: in their units, and split between the sets of maps."""
        if self.reference is None:
            return None
        gain = 1 if self.coils.gain is None else np.where(self.coils.gain > 0, self.coils.gain, np.inf)
        split = shares(self.coils.images if self.coils.sets > 1 else self.zero_filled)
        return (split * (self.reference / self.scale / gain)).astype(np.complex64)

    @cached_property
    def _object(self) -> np.ndarray:
        assert self.reference is not None
        return object_mask(self.reference)

    def nmse(self, image: np.ndarray) -> float:
        """Of an image in the methods' units; NaN without a reference."""
        if self.reference is None:
            return float("nan")
        return masked_nmse(self.restore(image), self.reference, self._object)
