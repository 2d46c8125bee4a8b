"""A user's function as a method: the problem as they see it, in the data's own scale."""

import numpy as np

from napari_pvdamp.errors import InputError
from napari_pvdamp.methods.iterates import Iterate, Outcome, Steps
from napari_pvdamp.methods.problem import Problem
from napari_pvdamp.methods.users_function import UsersFunction, UsersFunctionError
from napari_pvdamp.mri.checks import shape_text
from napari_pvdamp.mri.coils.map_sets import coil_images_of
from napari_pvdamp.mri.least_squares import conjugate_gradients, normal_operator
from napari_pvdamp.mri.nmse import with_phase_of

_PHASE_STEPS = 12
_TWO_SETS = "This scan has two sets of maps, on a first axis. map_sets=1 (--map-sets 1) gives one."


class UsersProblem:
    """What a user's method is given. All its arrays are copies.

    Attributes
    ----------
    kspace : complex64 array of shape (coil, ky, kx), zero where unsampled; or (coil, shot, sample)
    mask, density : arrays of shape (ky, kx), or None off the grid
    trajectory : array of shape (shot, sample, 2) in cycles per field of view, or None on the grid
    maps : complex64 array of shape ([set,] coil, ky, kx)
    noise_covariance : complex array of shape (coil, coil), or None
    shape : of the image to return, ([set,] ky, kx)
    """

    def __init__(self, problem: Problem) -> None:
        coils, sampling = problem.coils, problem.sampling
        self._problem, self._used = problem, sampling.on_samples
        # The methods solve for an image that still lacks these factors.
        shading = np.ones(problem.shape, np.complex64)
        for factor in (coils.gain, coils.phase):
            shading = shading if factor is None else shading * factor
        self._unshading = np.divide(1, shading, out=np.zeros_like(shading), where=shading != 0)
        # Whitened coils have no scale of their own, so they take the one at which a step of 1 is safe.
        self._coil_scale = 1.0 if coils.maps_given else 1 / float(np.abs(self._unshading).max())
        # Another tool would take the zeros of unused shots and samples for data.
        self._kept = np.s_[:, :] if sampling.is_on_grid else np.ix_(self._used.any(1), self._used.any(0))

        arrays, by_set = sampling.arrays, np.s_[:] if coils.sets > 1 else 0
        self.kspace = self._stored(coils.kspace)
        self.maps = (coils.maps * (self._unshading * self._coil_scale))[by_set]
        self.mask, self.density = (
            np.array(arrays[key]) if key in arrays else None for key in ("mask", "density")
        )
        self.trajectory = None
        if "trajectory" in arrays:
            widening = np.divide(problem.shape, sampling.picture.shape, dtype=np.float32)
            self.trajectory = arrays["trajectory"][self._kept] * widening
        covariance = coils.noise_covariance
        self.noise_covariance = None if covariance is None else covariance * self._coil_scale**2
        self.shape = self._shape = problem.zero_filled[by_set].shape

    def _stored(self, kspace: np.ndarray) -> np.ndarray:
        return np.ascontiguousarray((kspace * self._used * self._coil_scale)[:, *self._kept], np.complex64)

    def as_solved(self, image: np.ndarray) -> np.ndarray:
        """The (set, ky, kx) estimate that the methods would have of this image, in the data's scale."""
        images = np.zeros_like(self._problem.zero_filled)
        images[: 1 if image.ndim == 2 else None] = image * self._unshading
        return images

    def forward(self, image: np.ndarray) -> np.ndarray:
        """The k-space of an image: the maps, the orthonormal Fourier transform, and the sampling."""
        if np.shape(image) not in (self._shape, self._shape[-2:]):
            raise InputError(
                f"forward takes an image of {shape_text(self._shape)}, not {shape_text(np.shape(image))}."
            )
        coil_images = coil_images_of(self.as_solved(np.asarray(image)), self._problem.coils.maps)
        return self._stored(self._problem.sampling.acquire(coil_images))

    def adjoint(self, kspace: np.ndarray) -> np.ndarray:
        """The exact adjoint of `forward`, with no density compensation."""
        problem, stored = self._problem, np.zeros_like(self._problem.coils.kspace)
        if np.shape(kspace) != (wanted := stored[:, *self._kept].shape):
            raise InputError(
                f"adjoint takes k-space of {shape_text(wanted)}, not {shape_text(np.shape(kspace))}."
            )
        stored[:, *self._kept] = kspace
        images = problem.encoding.adjoint(problem.sampling.take(stored), 1 / problem.sample_weights)
        return (images * (self._unshading.conj() * self._coil_scale)).reshape(self._shape)

    @property
    def arrays(self) -> dict[str, np.ndarray]:
        """The arrays that are present, by name."""
        names = ("kspace", "maps", "mask", "density", "trajectory", "noise_covariance")
        return {name: array for name in names if (array := getattr(self, name)) is not None}


def run_users_method(function: UsersFunction, problem: Problem) -> Steps:
    theirs = UsersProblem(problem)
    try:
        answer = yield from function.call_in_steps(theirs)
        image = function.checked_image(answer, theirs.shape, problem.shape)
    except UsersFunctionError as error:
        error.args = (f"{error} {_TWO_SETS}",) if problem.coils.sets > 1 else error.args
        raise
    notes = []
    if (given := tuple(np.shape(answer))) != image.shape:
        how = "real and imaginary channels" if np.prod(given) > image.size else "a batch of one"
        notes.append(f"{function.name} returned {shape_text(given)}, which was taken as {how}.")
    estimate, is_real = theirs.as_solved(image) / problem.scale, not np.iscomplexobj(image)
    if is_real:
        normal = normal_operator(problem.encoding, problem.samples)
        estimate = with_phase_of(conjugate_gradients(normal, problem.zero_filled, 0, _PHASE_STEPS), estimate)
        notes.append(f"{function.name} returned magnitudes, which were given the phase of least squares.")
    yield (iterate := Iterate(0, estimate.view))
    return Outcome(iterate, 1, (*notes,), magnitudes_alone=is_real)
