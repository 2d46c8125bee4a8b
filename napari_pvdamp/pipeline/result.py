"""A finished reconstruction, in the data's own scale."""

from dataclasses import dataclass, field

import numpy as np

from napari_pvdamp.methods.iterates import Outcome
from napari_pvdamp.methods.problem import Problem
from napari_pvdamp.methods.settings import Settings
from napari_pvdamp.methods.table import METHODS
from napari_pvdamp.mri.nmse import decibels, energy, object_mask

ARRAYS = ("image", "unbiased", "tau", "error_std")
_CALIBRATION_NOTES = {
    "estimate": "The predicted error is calibrated under estimate damping.",
    "denoiser": "The predicted error is optimistic under the paper's damping; estimate damping mends it.",
}


@dataclass(frozen=True, eq=False)
class Result:
    """A volume's arrays have a leading slice axis. Only P-VDAMP gives `unbiased`, `tau` and `error_std`."""

    method: str
    image: np.ndarray
    iterations: int  # for a volume, the most that a slice took
    unbiased: np.ndarray | None = None  # the image of r_k
    tau: np.ndarray | None = None  # the variance of r_k, as a wavelet pyramid
    error_std: np.ndarray | None = None  # the standard deviation of each pixel of `unbiased`
    weight: float | None = None  # FISTA's λ
    metrics: dict[str, float] = field(default_factory=dict)  # nmse_db, ssim and hfen, given a reference
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()

    @property
    def predicted_nmse_db(self) -> float | None:
        """The model's own estimate of the unbiased image's NMSE over the object."""
        if self.error_std is None:
            return None
        region = object_mask(self.image)
        return decibels(energy(self.error_std[region]), energy(self.image[region]))


def is_calibrated(settings: Settings) -> bool:
    return settings.damping_mode == "estimate" or settings.damping == 1  # undamped, the two modes are one


def calibration_note(settings: Settings) -> str:
    return _CALIBRATION_NOTES["estimate" if is_calibrated(settings) else "denoiser"]


def build_result(problem: Problem, settings: Settings, outcome: Outcome) -> Result:
    iterate, image = outcome.iterate, problem.restore(outcome.iterate.image)
    notes = (*problem.coils.notes, *problem.sampling.notes, *outcome.notes)
    if not METHODS[settings.method].models_aliasing:
        return Result(settings.method, image, outcome.iterations, weight=outcome.weight, notes=notes)
    assert iterate.r is not None and iterate.tau is not None
    wavelets, gain = problem.wavelets(settings), problem.coils.gain
    tau = iterate.tau.astype(np.float64) * problem.scale**2  # a square of the data's scale may leave float32
    if gain is not None:
        tau *= wavelets.atom_averages((gain / gain.max()) ** 2).astype(np.float64) * float(gain.max()) ** 2
    return Result(
        settings.method,
        image,
        outcome.iterations,
        unbiased=problem.restore(wavelets.inverse(iterate.r)),
        tau=wavelets.to_pyramid(tau),
        error_std=problem.restore(np.sqrt(wavelets.pixel_variance(iterate.tau))),
        notes=(*notes, calibration_note(settings)),
        warnings=(*(fault.text for fault in problem.faults), *outcome.warnings),
    )
