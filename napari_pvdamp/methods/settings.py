"""Every choice that shapes a reconstruction, checked in one place."""

from collections.abc import Callable
from dataclasses import dataclass, field, fields, replace
from typing import Any

import numpy as np

from napari_pvdamp.errors import InputError
from napari_pvdamp.methods.users_function import UsersFunction
from napari_pvdamp.mri.checks import orthogonal_filters, real_number, whole_number

DAMPING_MODES = ("denoiser", "estimate")
DENOISERS = ("soft", "neighbourhood", "adaptive")
DEFAULT_WEIGHT = 1e-3
_DEFAULT_WAVELET, _DEFAULT_LEVELS = "db4", 4  # the paper's

# As module:name in the folder of denoisers, so that `--help` need not import them.
PRIORS = {"local": "local_shrinkage:local_shrinkage_prior"}

UserDenoiser = Callable[[np.ndarray, np.ndarray], Any]


def setting(default: Any, label: str, meaning: str, **form: Any) -> Any:
    """A dataclass field that knows how to present itself."""
    return field(default=default, metadata={"label": label, "help": meaning, **form})


@dataclass(frozen=True)
class Settings:
    """The methods' settings. Each field's metadata makes its flag, its control and its word in a label."""

    damping: float = setting(
        0.75,
        "Damping",
        "ρ: 1 is undamped. Lower values converge more slowly, often to a better image.",
        type=float,
        min=0.05,
        max=1.0,
        step=0.05,
        word="ρ={:g}",
    )
    damping_mode: str = setting(
        "denoiser",
        "Damping mode",
        "denoiser (the paper) gives the better image; estimate gives a τ you can trust.",
        choices=DAMPING_MODES,
        word="{} damping",
    )
    wavelet: str = setting(
        _DEFAULT_WAVELET,
        "Wavelet",
        "The orthogonal basis in which the image is taken to be sparse. Any haar, db, sym or coif.",
    )
    levels: int | None = setting(
        None,
        "Levels",
        "Wavelet scales, each with three subbands. By default 4, or as many as a small image has room for.",
        type=int,
        min=1,
        max=8,
        word="{} levels",
        default_word="default levels",
    )
    denoiser: str | UserDenoiser = setting(
        "soft",
        "Denoiser",
        "soft thresholding is the paper's; neighbourhood also weighs nearby coefficients; adaptive gives the "
        "best image of the three, and a τ that holds to the last iteration.",
        choices=DENOISERS,
    )
    max_iterations: int | None = setting(
        None,
        "Iterations",
        "The most iterations to run. By default each method has its own limit.",
        type=int,
        min=0,
        max=100_000,
        word="≤{} iterations",
        default_word="default iterations",
    )
    tolerance: float = setting(
        1e-3,
        "Tolerance",
        "Stop when progress falls below this. 0 turns the stopping rule off.",
        type=float,
        word="tolerance {:g}",
    )
    weight: float | None = setting(
        None,
        "FISTA λ",
        "FISTA's threshold, over the peak of the zero-filled image. Higher is smoother.",
        type=float,
        word="λ={:.2g}",
        default_word="default λ",
    )
    prior: str | Callable[..., Any] = setting(
        "local",
        "Prior",
        "What refined takes an image to be like: local, or your own denoiser as FILE.py:NAME.",
        word="{} prior",
    )

    def __post_init__(self) -> None:
        is_default = isinstance(self.wavelet, str) and self.wavelet == _DEFAULT_WAVELET
        if not is_default:  # checking loads PyWavelets
            orthogonal_filters(self.wavelet)
        if self.levels is not None:
            whole_number(self.levels, "The number of wavelet levels", 1)
        if not 0 < real_number(self.damping, "The damping") <= 1:
            raise InputError(f"The damping must be above 0 and at most 1, not {self.damping!r}.")
        if self.damping_mode not in DAMPING_MODES:
            raise InputError(f"Unknown damping_mode {self.damping_mode!r}. Choose denoiser or estimate.")
        if not callable(self.denoiser) and self.denoiser not in DENOISERS:
            raise InputError(
                f"Unknown denoiser {self.denoiser!r}. Choose {', '.join(DENOISERS)}, or a function."
            )
        if callable(self.prior) or ":" in str(self.prior):
            object.__setattr__(self, "prior", UsersFunction.of(self.prior))
        elif not isinstance(self.prior, str) or self.prior not in PRIORS:
            raise InputError(f"Unknown prior {self.prior!r}. Choose {', '.join(PRIORS)}, or a function.")
        real_number(self.tolerance, "The tolerance", 0)
        if self.max_iterations is not None:
            whole_number(self.max_iterations, "max_iterations", 1)
        if self.weight is not None:
            real_number(self.weight, "The weight", 0)

    @property
    def is_adaptive(self) -> bool:
        return self.denoiser == "adaptive"

    def levels_for(self, shape: tuple[int, ...]) -> int:
        return int(self.levels or min(_DEFAULT_LEVELS, min(shape).bit_length() - 1))

    def for_shape(self, shape: tuple[int, ...]) -> "Settings":
        """These settings, with the number of levels that an image of this shape gets."""
        return replace(self, levels=self.levels_for(shape))

    def changed(self, shape: tuple[int, ...]) -> list[str]:
        """The names of those that are not at their default, for an image of this shape."""
        own, usual = self.for_shape(shape), Settings().for_shape(shape)
        return [name for name in SETTINGS if getattr(own, name) != getattr(usual, name)]


SETTINGS = {each.name: each.metadata for each in fields(Settings)}
