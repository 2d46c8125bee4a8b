"""Cartesian sampling: a mask on the image's own Fourier grid, and the probability of each point."""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from napari_pvdamp.errors import InputError
from napari_pvdamp.mri.acquisition import (
    acquired_region,
    calibration_window,
    density_of,
    gives_reference,
    is_partial_fourier,
    kspace_centre,
    sampled_points,
)
from napari_pvdamp.mri.checks import checked_density, checked_mask
from napari_pvdamp.mri.fourier import to_image, to_kspace
from napari_pvdamp.mri.sampling.density import CALIBRATION, central_window
from napari_pvdamp.mri.sampling.interface import ALWAYS_KEPT, Encoding, Sampling, SamplingFault
from napari_pvdamp.mri.sampling.mask_faults import mask_faults, random_lines_axis
from napari_pvdamp.mri.sampling.sibling_masks import mirrored, shifted

EMPTY_MASK = "The mask samples no point at which the k-space holds data."
_MIN_RANDOM_SAMPLES = 200  # a tenth of fewer says too little when it is held out
_ZERO_PROBABILITY = 1e-8  # under this, 1 / p would swamp single precision
_MIN_ACQUIRED_FRACTION = 0.995  # of a mask's points hold data, if the scan is not undersampled beneath it
_NEGLIGIBLE_SHARE = 1e-3  # of k-space, too small to warn of


def on_grid(sampling: Sampling, what: str) -> "GridSampling":
    """The one way to a mask, for `what` cannot do without one."""
    if not isinstance(sampling, GridSampling):
        raise InputError(f"{what} needs samples on a Cartesian grid, and these are off the grid.")
    return sampling


@dataclass(frozen=True, eq=False)
class GridSampling(Sampling):
    mask: np.ndarray  # (ky, kx)
    centre: tuple[int, int]  # of k-space
    known_density: np.ndarray | None = None  # None: it is estimated from the mask
    notes: tuple[str, ...] = ()
    acquired: "GridSampling | None" = field(default=None, repr=False)  # the scan's own, if this lies over it
    whole: "GridSampling | None" = field(default=None, repr=False)  # before samples were held out of it
    known_area: int = 0  # `area`, where the scan's own sampling is no longer at hand

    is_on_grid = True

    @classmethod
    def of(cls, kspace: np.ndarray) -> "GridSampling":
        """The sampling that the zeros of (coil, ky, kx) k-space show."""
        return cls(sampled_points(kspace), kspace_centre(kspace))

    def under(self, mask: np.ndarray | None, density: np.ndarray | None) -> "GridSampling":
        """What is left of a scan's own sampling under a mask that was drawn from `density`."""
        asked = self.mask if mask is None else checked_mask(mask, self.shape)
        used = asked & self.mask
        if not used.any():
            raise InputError(EMPTY_MASK)
        notes = []
        if used.sum() < self.mask.sum() and not self.gives_reference:
            notes.append(
                f"The scan was already undersampled, to R = {self.acceleration:.2f}, and is so again."
            )
        if density is None:
            if not used.all():
                notes.append("The sampling density was estimated from the mask.")
            return GridSampling(used, self.centre, None, tuple(notes), self)
        density = _checked_at(used, density)
        if used.sum() < _MIN_ACQUIRED_FRACTION * asked.sum():
            density = _checked_at(used, density * self.density)
            if not asked.all():
                notes.append("The mask was combined with the scan's own, and the two densities multiplied.")
            if self.known_density is None:
                notes.append("The scan's own sampling density was estimated.")
        return GridSampling(used, self.centre, density, tuple(notes), self)

    def as_acquired(self) -> "GridSampling":
        return self.under(None, self.known_density)

    def centred_like(self, calibration: Sampling) -> "GridSampling":
        return replace(self, centre=calibration.centre) if isinstance(calibration, GridSampling) else self

    @property
    def shape(self) -> tuple[int, int]:  # type: ignore[override]
        return self.mask.shape

    @cached_property
    def density(self) -> np.ndarray:
        return density_of(self.mask) if self.known_density is None else self.known_density

    @cached_property
    def points(self) -> tuple[np.ndarray, ...]:
        return np.nonzero(self.mask)

    @cached_property
    def probabilities(self) -> np.ndarray:
        return self.density[self.points]

    @cached_property
    def region(self) -> np.ndarray:
        """What acceleration is counted over: the matrix without its padding."""
        return acquired_region(self.mask) if self.acquired is None else self.acquired.region

    @property
    def area(self) -> int:
        """The number of points that acceleration is counted over."""
        return self.known_area or int(max(self.region.sum(), self.mask.sum()))

    @property
    def acceleration(self) -> float:
        return self.area / int(self.mask.sum())

    @property
    def asked_acceleration(self) -> float:
        return self.area / float(self.density.sum())

    @cached_property
    def line_axis(self) -> int | None:
        """The axis along which whole lines were drawn at random, if they were."""
        return random_lines_axis(self.mask, self.density) if self.breaks_model else None

    @cached_property
    def is_random(self) -> bool:
        """Whether enough samples were left to chance. Under partial Fourier alone, none is."""
        return int(np.count_nonzero(self.probabilities < 1)) >= _MIN_RANDOM_SAMPLES

    @cached_property
    def _shift_phase(self) -> np.ndarray:
        """The shifts of the centred FFT, as one phase for all coils. No product of samples depends on it."""
        height, width = self.shape
        ky, kx = self.points[0] - height // 2, self.points[1] - width // 2
        cycles = ky * (height // 2) / height + kx * (width // 2) / width
        return np.exp(-2j * np.pi * cycles).astype(np.complex64)

    def take(self, kspace: np.ndarray) -> np.ndarray:
        indices = np.ravel_multi_index(self.points, self.shape)
        return np.asarray(kspace.reshape(len(kspace), -1).take(indices, 1) * self._shift_phase, np.complex64)

    @property
    def on_samples(self) -> np.ndarray:
        return self.mask

    def encoding(self, maps: np.ndarray) -> Encoding:
        from napari_pvdamp.mri.sampling.grid_encoding import GridEncoding  # it loads Numba

        return GridEncoding(maps, self.points)

    @property
    def density_compensation(self) -> np.ndarray:
        return 1 / self.probabilities

    @cached_property
    def units(self) -> np.ndarray:
        eligible = self.probabilities < 1
        if not self.is_random:
            outer = np.ones(self.shape, bool)
            outer[central_window(self.shape, CALIBRATION, self.centre)] = False
            eligible = outer[self.points] if outer[self.points].any() else np.ones_like(eligible)
        units = np.full(eligible.size, ALWAYS_KEPT)
        if self.line_axis is None:
            units[eligible] = np.arange(eligible.sum())
        else:
            units[eligible] = np.unique(self.points[self.line_axis][eligible], return_inverse=True)[1]
        return units

    @property
    def missing_per_sample(self) -> np.ndarray:
        return (1 - self.probabilities) / self.probabilities

    def without(self, held: np.ndarray, share: float) -> "GridSampling":
        mask = self.mask.copy()
        mask[self.points] = ~held
        density = np.where(self.density < 1, self.density * (1 - share), self.density)
        return replace(self, mask=mask, known_density=density, notes=(), whole=self)

    def acquire(self, coil_images: np.ndarray) -> np.ndarray:
        return to_kspace(coil_images)

    @property
    def can_be_cross_fitted(self) -> bool:
        return self.is_random and not self.needs_refined

    def sibling(self) -> "GridSampling":
        mask = shifted(self.mask, self.density)
        density = np.where(mask & (self.density == 0), 1, self.density)
        if is_partial_fourier(self.density > 0):
            mask, density = mirrored(mask, self.centre), mirrored(density, self.centre)
        return replace(self, mask=mask, known_density=density, notes=(), whole=self)

    @property
    def plane_frequencies(self) -> np.ndarray:
        return (np.moveaxis(np.indices(self.shape), 0, -1) - self.centre) / self.shape

    @property
    def frequencies(self) -> np.ndarray:
        return (np.transpose(self.points) - self.centre) / self.shape

    @property
    def resolved(self) -> np.ndarray:
        """Padding is left out, and the side that partial Fourier lacks is not."""
        reachable = self.density > 0
        return reachable | mirrored(reachable, self.centre)

    @property
    def outward_order(self) -> np.ndarray:
        return np.hypot(*self.frequencies.T).argsort()

    def central_samples(self, kspace: np.ndarray) -> np.ndarray:
        central = kspace[:, *central_window(self.shape, CALIBRATION, self.centre)]
        return (central if central.any() else kspace).reshape(len(kspace), -1)

    def calibration_block(self, kspace: np.ndarray, size: int) -> np.ndarray | None:
        # From the data and not the mask: coils may have been mixed, or masked, since.
        mask = sampled_points(kspace)
        for centre in (kspace_centre(kspace), (self.shape[0] // 2, self.shape[1] // 2)):
            if window := calibration_window(mask, centre, size):
                return kspace[:, *window]
        return None

    def coil_images(self, kspace: np.ndarray) -> np.ndarray:
        return to_image(kspace)

    @property
    def is_complete(self) -> bool:
        return bool(self.mask.all())

    @cached_property
    def gives_reference(self) -> bool:
        return gives_reference(self.mask)

    @cached_property
    def unreachable_share(self) -> float:
        """Padding that the reference lacks too does not count."""
        empty, acquired = self.density == 0, self.acquired or self
        if empty.mean() > _NEGLIGIBLE_SHARE and acquired.gives_reference:
            empty &= acquired.mask
        return float(empty.mean()) if empty.mean() > _NEGLIGIBLE_SHARE else 0.0

    @cached_property
    def faults(self) -> list[SamplingFault]:
        if self.whole is not None:  # so that a method takes the same route with samples held out
            return self.whole.faults
        return mask_faults(self.mask, self.density, self.centre, self.unreachable_share)

    @property
    def arrays(self) -> dict[str, np.ndarray]:
        return {"mask": self.mask, "density": self.density}

    def on_picture(self, values: np.ndarray) -> np.ndarray:
        picture = np.zeros(self.shape, values.dtype)
        picture[self.mask] = values
        return picture

    @cached_property
    def picture(self) -> np.ndarray:
        return self.mask


def _checked_at(used: np.ndarray, density: np.ndarray) -> np.ndarray:
    density = checked_density(density, used.shape)
    if impossible := np.count_nonzero(used & (density < _ZERO_PROBABILITY)):
        raise InputError(
            f"The density is 0 at {impossible} sampled points. Give the one that this mask was drawn from, "
            "or none to have it estimated."
        )
    return density
