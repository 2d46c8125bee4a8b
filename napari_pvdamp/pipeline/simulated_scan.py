"""A simulated scan of finished images: coils, phase and noise are put over their anatomy."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from napari_pvdamp.errors import InputError
from napari_pvdamp.io import Scan, limits
from napari_pvdamp.io.images.image_stack import ImageStack
from napari_pvdamp.io.series import slice_stack
from napari_pvdamp.methods.settings import setting
from napari_pvdamp.mri.checks import counted, real_number, whole_number
from napari_pvdamp.mri.coils.simulated import simulated_maps
from napari_pvdamp.mri.filters import gaussian_blur
from napari_pvdamp.mri.fourier import to_kspace
from napari_pvdamp.mri.nmse import energy
from napari_pvdamp.mri.noise import white_noise

_WAVES, _MAX_CYCLES, _SMOOTH_PHASE = (
    12,
    1.2,
    1.0,
)  # of the field's phase: across the image, and its RMS in radians
# Tissue turns the phase too, more finely than a smooth estimate follows: its RMS in radians, and its pixels.
_FINE_PHASE, _FINE_SIGMA = 0.1, 1.0
_RINGING = 0.02  # of the peak and of the pixels: as far as interpolation takes a magnitude under 0
_CT_AIR, _CT_PADDING = -1000, -1400  # Hounsfield units. Scanners fill the corners with far less than air.


@dataclass(frozen=True)
class Simulation:
    coils: int = setting(
        8, "Simulated coils", "Loops on a ring about the image.", type=int, min=1, max=limits.MAX_COILS
    )
    snr_db: float = setting(
        20.0,
        "Simulated SNR (dB)",
        "The mean power of a sample over that of the noise. Less noise flatters a prior.",
        type=float,
        min=-20.0,
        max=200.0,
        step=5.0,
    )
    phase: float = setting(
        1.0,
        "Simulated phase",
        "How much the phase varies: 0 for none, 1 as in a usual scan. A complex image keeps its own.",
        type=float,
        min=0.0,
        max=10.0,
        step=0.5,
    )
    seed: int = 0

    def __post_init__(self) -> None:
        whole_number(self.coils, "The number of coils", 1, limits.MAX_COILS)
        whole_number(self.seed, "The seed", 0)
        real_number(self.phase, "The phase", 0)
        if self.snr_db != np.inf:
            real_number(self.snr_db, "The SNR", -200)


def _field_phase(shape: tuple[int, ...], height: float, seed: int) -> np.ndarray:
    """A smooth phase in one slice, which is `height` of the way through the volume."""
    random = np.random.default_rng([seed, 9])
    cycles, starts = random.uniform(-_MAX_CYCLES, _MAX_CYCLES, (_WAVES, 3)), random.random(_WAVES)
    y, x = np.ogrid[0 : 1 : shape[0] * 1j, 0 : 1 : shape[1] * 1j]
    waves = (
        np.cos(2 * np.pi * (a * height + b * y + c * x + start))
        for (a, b, c), start in zip(cycles, starts, strict=True)
    )
    return _SMOOTH_PHASE * np.sqrt(2 / _WAVES) * np.asarray(sum(waves))


def _fine_phase(shape: tuple[int, ...], slice_index: int, seed: int) -> np.ndarray:
    noise = np.random.default_rng([seed, slice_index, 11]).standard_normal(shape)
    smooth = gaussian_blur(noise, np.full(2, _FINE_SIGMA))
    return _FINE_PHASE * smooth / smooth.std()


def _finite(plane: np.ndarray) -> np.ndarray:
    """Masked images often hold NaN outside the object."""
    return np.nan_to_num(
        plane.astype(np.complex64 if np.iscomplexobj(plane) else np.float32), posinf=0, neginf=0
    )


def _black_level(values: np.ndarray) -> float:
    """The value that stands for no signal. It is under 0 in CT, or in an image scaled to -1..1."""
    if values.dtype.kind not in "if":
        return 0
    planes = [plane for frame in values for plane in frame]
    lowest, highest = (float(end([end(_finite(plane)) for plane in planes])) for end in (np.min, np.max))
    if lowest < _CT_PADDING:
        inside = min(float(np.min(plane, where=plane > lowest, initial=0)) for plane in planes)
        lowest = inside if abs(inside - _CT_AIR) < 0.1 * abs(_CT_AIR) else lowest
    negative = sum(np.count_nonzero(plane < -_RINGING * highest) for plane in planes)
    return lowest if negative > _RINGING * values.size else 0


def simulated_scan(images: ImageStack, simulation: Simulation) -> Scan:
    """The scan of each slice and frame. A large one is made a slice at a time, on demand."""
    frames, slices, *plane = images.values.shape
    shape = (frames * slices, simulation.coils, *plane)
    limits.check_scan_shape(shape)
    black = _black_level(images.values)

    def anatomy(index: int) -> np.ndarray:
        image = images.values[divmod(index, slices)]
        return _finite(image) if np.iscomplexobj(image) else np.maximum(_finite(image - np.float32(black)), 0)

    if not (total := sum(energy(anatomy(index)) for index in range(shape[0]))):
        raise InputError(f"{images.name} is all zeros, so there is nothing to simulate a scan of.")
    deviation = np.sqrt(total / np.prod(shape) * 10 ** (-simulation.snr_db / 10))
    maps = simulated_maps((*plane,), simulation.coils)

    def kspace(index: int) -> np.ndarray:
        image = anatomy(index)
        if not np.iscomplexobj(image):
            phase = _field_phase(image.shape, index % slices / slices, simulation.seed)
            phase += _fine_phase(image.shape, index % slices, simulation.seed)
            image = (image * np.exp(1j * simulation.phase * phase)).astype(np.complex64)
        noise = white_noise(np.random.default_rng([simulation.seed, index, 10]), maps.shape)
        return to_kspace(maps * image) + np.float32(deviation) * noise

    phase = "its own phase" if np.iscomplexobj(images.values) else f"phase {simulation.phase:g}"
    note = (
        f"The scan is simulated from {images.name}, with {counted(simulation.coils, 'coil')}, {phase}, "
        f"an SNR of {simulation.snr_db:g} dB and seed {simulation.seed}."
    )
    scan = Scan(
        slice_stack(Path(images.name), shape, kspace),
        [
            note,
            *images.notes,
            *[f"Its values are signed, and {black:.4g} was taken for no signal."] * bool(black),
        ],
        voxel_size=images.voxel_size,
        name=f"{images.name} (simulated)",
        format="simulated",
        affine=images.affine,
    )
    return scan.with_origin(
        frames=frames,
        frame_name=images.frame_name,
        files=images.files,
        header=images.header,
        is_simulated=True,
    )
