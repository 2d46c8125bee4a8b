"""The one thing that differs between kinds of acquisition. Methods and the pipeline see only this."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, reduce
from operator import iadd

import numpy as np

ALWAYS_KEPT = -1  # the unit, and the fold, of a sample that is never held out
_COILS_PER_GROUP = 4  # at most

Gradient = Callable[[np.ndarray], np.ndarray]  # from an image x to A^H W (y - A x)


@dataclass(frozen=True)
class SamplingFault:
    text: str
    breaks_model: bool  # false if P-VDAMP still works on what was sampled
    is_random_lines: bool = False  # which have a model of their own
    is_one_sided: bool = False  # partial Fourier, which only a prior with a smooth phase can fill


class Encoding(ABC):
    """The forward model A, from (set, ky, kx) images to (coil, point) samples.

    Under maps that are orthonormal in each pixel its norm is at most 1, so a gradient step of length 1 is
    safe. Any weights that it takes to make that so are the encoding's own.
    """

    momentum = 0.9  # of a descent, to suit how evenly its singular values lie

    @abstractmethod
    def step(
        self, image: np.ndarray | None, samples: np.ndarray, weights: np.ndarray | None = None
    ) -> tuple[np.ndarray, np.ndarray]:
        """The residual z = y - A x, and A^H (weights z). None is x = 0."""

    @abstractmethod
    def residual(self, image: np.ndarray, samples: np.ndarray) -> np.ndarray:
        """y - A x."""

    def adjoint(self, samples: np.ndarray, weights: np.ndarray | None = None) -> np.ndarray:
        return self.step(None, samples, weights)[1]

    def gradient(self, samples: np.ndarray, weights: np.ndarray | None) -> Gradient:
        """`step` as a function of the image alone. Without the residual it may have a quicker way."""
        return lambda image: self.step(image, samples, weights)[1]

    def made_consistent(
        self, image: np.ndarray, samples: np.ndarray, weights: np.ndarray | None = None
    ) -> np.ndarray:
        """One unit gradient step without density compensation."""
        return image + self.step(image, samples, weights)[1]


class CoilwiseEncoding(Encoding):
    """Takes each coil to its samples and back in one pass, while it is in the cache."""

    def __init__(self, maps: np.ndarray) -> None:
        self.maps, self._groups = np.ascontiguousarray(maps, np.complex64), coil_groups(maps.shape[1])

    @abstractmethod
    def _forward_and_adjoint(
        self,
        image: np.ndarray | None,
        samples: np.ndarray,
        weights: np.ndarray | None,
        back: np.ndarray | None,
    ) -> np.ndarray:
        """The residual. Each group of coils leaves its part of the adjoint in `back`, which is zeros."""

    def step(
        self, image: np.ndarray | None, samples: np.ndarray, weights: np.ndarray | None = None
    ) -> tuple[np.ndarray, np.ndarray]:
        back = np.zeros((len(self._groups), len(self.maps), *self.maps.shape[2:]), np.complex64)
        residual = self._forward_and_adjoint(image, samples, weights, back)
        return residual, reduce(iadd, back)

    def residual(self, image: np.ndarray, samples: np.ndarray) -> np.ndarray:
        return self._forward_and_adjoint(image, samples, None, None)


class Sampling(ABC):
    """The points of k-space that are in use. An array with a value per point has them in `take`'s order.

    `kspace` is always a slice's data as the scan stores it, coils first.
    """

    shape: tuple[int, int]  # of the image that is solved for
    is_on_grid = False
    can_wrap = True  # an object beyond the field of view folds into it, and a second set of maps can tell
    usual_misfit = 1.0  # what the model leaves unexplained of a sound scan, over what it leaves on a grid
    notes: tuple[str, ...] = ()

    @abstractmethod
    def take(self, kspace: np.ndarray) -> np.ndarray:
        """The (coil, point) samples, as the encoding models them."""

    @abstractmethod
    def encoding(self, maps: np.ndarray) -> Encoding:
        """The forward model for (set, coil, ky, kx) maps."""

    @property
    @abstractmethod
    def density_compensation(self) -> np.ndarray:
        """Each point's weight, under which the adjoint is a fair image."""

    @property
    @abstractmethod
    def on_samples(self) -> np.ndarray:
        """Where the points are, in one coil's k-space as the scan stores it."""

    def unweighted(self, kspace: np.ndarray) -> np.ndarray:
        """The same samples, each with the noise that it was measured with."""
        return self.take(kspace)

    def as_acquired(self) -> "Sampling":
        """A scan's own sampling, checked for use as it is."""
        return self

    def cropped(self, image: np.ndarray) -> np.ndarray:
        """The part of the solver's image that was asked for."""
        return image

    @property
    def noise_gain(self) -> float:
        """The mean power that `take` gives noise of unit variance."""
        return 1.0

    # Holding samples out

    @property
    @abstractmethod
    def units(self) -> np.ndarray:
        """Each point's number, from 0, of what is held out with it, such as its line; or ALWAYS_KEPT."""

    @property
    @abstractmethod
    def missing_per_sample(self) -> np.ndarray:
        """How many missing points each sample stands for when it is held out."""

    @abstractmethod
    def without(self, held: np.ndarray, share: float) -> "Sampling":
        """The sampling without the `held` points, which are this share of the units."""

    @property
    def can_be_cross_fitted(self) -> bool:
        """Whether chance alone chose the samples, so that held-out ones stand for the missing ones."""
        return False

    def weights_without(self, held: np.ndarray) -> np.ndarray:
        """The points' weights under which a step of this encoding is one without the `held` points."""
        return (~held).astype(np.float32)

    # Acquiring an image again

    @abstractmethod
    def acquire(self, coil_images: np.ndarray) -> np.ndarray:
        """K-space as the scan stores it, of these (coil, ky, kx) images."""

    @abstractmethod
    def sibling(self) -> "Sampling":
        """A sampling of the same kind and size that measures what this one missed, and keeps its centre."""

    @property
    @abstractmethod
    def frequencies(self) -> np.ndarray:
        """(point, 2): each point's place from the centre of k-space, in cycles per pixel."""

    @property
    def plane_frequencies(self) -> np.ndarray:
        """(ky, kx, 2): the same for the image's own Fourier grid."""
        return (np.moveaxis(np.indices(self.shape), 0, -1) - np.array(self.shape) // 2) / self.shape

    @property
    def resolved(self) -> np.ndarray:
        """(ky, kx): the part of that grid that the true image is taken to have."""
        return np.ones(self.shape, bool)

    # Calibrating the coils

    @property
    @abstractmethod
    def outward_order(self) -> np.ndarray:
        """Sorts the points by their distance from the centre of k-space."""

    def centred_like(self, calibration: "Sampling") -> "Sampling":
        """The sampling with its centre where the calibration data have it, if that is open to doubt."""
        return self

    @abstractmethod
    def central_samples(self, kspace: np.ndarray) -> np.ndarray:
        """(coil, point) values that hold nearly all of the signal."""

    @abstractmethod
    def calibration_block(self, kspace: np.ndarray, size: int) -> np.ndarray | None:
        """A fully sampled (coil, ky, kx) centre of at most `size` a side, if there is one."""

    @abstractmethod
    def coil_images(self, kspace: np.ndarray) -> np.ndarray:
        """(coil, ky, kx), with no prior and no maps."""

    # What it is like

    @property
    @abstractmethod
    def is_complete(self) -> bool:
        """Whether no point is missing, so there is nothing to fill in."""

    @property
    @abstractmethod
    def gives_reference(self) -> bool:
        """Whether its coil images can serve as the true image."""

    @property
    @abstractmethod
    def unreachable_share(self) -> float:
        """The share of k-space that had no chance of being sampled."""

    @property
    @abstractmethod
    def faults(self) -> list[SamplingFault]: ...

    @abstractmethod
    def on_picture(self, values: np.ndarray) -> np.ndarray:
        """A plane of k-space with these values at the points, and zeros elsewhere."""

    @cached_property
    def picture(self) -> np.ndarray:
        """A plane of k-space that is true where there are samples."""
        return self.on_picture(np.ones(self.outward_order.size, bool))

    @property
    @abstractmethod
    def acceleration(self) -> float: ...

    @property
    def asked_acceleration(self) -> float:
        """The acceleration that it was drawn for, from which it may stray by chance."""
        return self.acceleration

    @property
    @abstractmethod
    def arrays(self) -> dict[str, np.ndarray]:
        """What describes it in a file."""

    @property
    def breaks_model(self) -> bool:
        """Whether P-VDAMP's model of the aliasing fails under it."""
        return any(fault.breaks_model for fault in self.faults)

    @property
    def needs_refined(self) -> bool:
        return self.breaks_model or any(fault.is_one_sided for fault in self.faults)


def outermost(outward: np.ndarray) -> np.ndarray:
    """The last quarter of values in outward order, where k-space holds mostly noise."""
    return outward[3 * outward.size // 4 :]


def coil_groups(coils: int) -> list[np.ndarray]:
    """Split the coils into groups for threads. They are fixed, so that no sum depends on the thread count."""
    return np.array_split(np.arange(coils), min(coils, 2 * -(-coils // (2 * _COILS_PER_GROUP))))
