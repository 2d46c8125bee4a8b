"""The scans that speed.py times: real anatomy under simulated coils, which chose none of our constants."""

from pathlib import Path

import numpy as np
from common import data_folder, write_cfl
from skimage.transform import resize

import napari_pvdamp as pv

# The anatomy, the matrix, the coils, and the rows that the object takes of an oversampled readout.
SIZES = {
    "small": ("brain_pd", (96, 96), 4, 96),
    "knee": ("shoulder", (640, 368), 15, 320),
    "head": ("brain_gadolinium", (320, 320), 32, 320),
}


def anatomy(size: str, scale: float = 1) -> np.ndarray:
    name, (rows, columns), _, filled = SIZES[size]
    image = np.abs(np.load(data_folder() / "anatomy" / f"{name}.npy"))
    image = np.pad(image, [(side // 16,) * 2 for side in image.shape])
    rows, columns, filled = (2 * round(scale * side / 2) for side in (rows, columns, filled))
    return np.pad(resize(image, (filled, columns)), [((rows - filled) // 2,) * 2, (0, 0)])


def fully_sampled(size: str, seed: int = 0, scale: float = 1, coils: int | None = None) -> np.ndarray:
    return np.asarray(pv.simulate(anatomy(size, scale), coils or SIZES[size][2], seed=seed).kspace[0])


def every_fourth_line(kspace: np.ndarray, first: int = 0) -> np.ndarray:
    """Keep every fourth column, and 24 central ones."""
    offsets = np.arange(kspace.shape[-1]) - kspace.shape[-1] // 2
    return kspace * ((offsets % 4 == first) | ((offsets >= -12) & (offsets < 12)))


def saved(stem: Path, kspace: np.ndarray, dimension: int = 13) -> Path:
    """Write ([image,] coil, ky, kx) k-space as BART does, with its images on a `dimension`."""
    stack = kspace.reshape(-1, *kspace.shape[-3:]).transpose(2, 3, 1, 0)
    write_cfl(stem, np.expand_dims(stack, (2, *range(4, dimension))))
    return stem.with_suffix(".cfl")


def write_all(size: str) -> None:
    """Write each kind of scan of one size into the working folder."""
    full, image = fully_sampled(size), anatomy(size)
    saved(Path("full"), full)
    saved(Path("lines"), every_fourth_line(full))
    saved(Path("points"), full * pv.bernoulli_mask(pv.variable_density(image.shape, 4)))
    np.save("anatomy.npy", image)
    frames = np.stack([image * (1 + frame / 8 * (image > image.mean())) for frame in range(4)])
    frames = np.asarray(pv.simulate(frames, len(full), axes="frame,ky,kx").kspace)
    saved(Path("volume"), every_fourth_line(frames))
    saved(Path("series"), np.stack([*map(every_fourth_line, frames, range(4))]), 10)
    trajectory = pv.radial_trajectory(image.shape, len(image) // 4)
    write_cfl(Path("radial"), pv.resample(full, trajectory).kspace[0].T[None])
    write_cfl(Path("spokes"), np.pad(trajectory.T, ((0, 1), (0, 0), (0, 0))))
