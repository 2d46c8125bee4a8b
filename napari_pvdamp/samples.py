"""Built-in scans: simulated ones that work offline, and the paper's brain."""

import gzip
import threading
from collections.abc import Generator
from concurrent.futures import CancelledError, Future, wait
from pathlib import Path

import numpy as np
import scipy

from napari_pvdamp.errors import InputError
from napari_pvdamp.io import Scan
from napari_pvdamp.io.series import as_frames
from napari_pvdamp.mri.coils.simulated import simulated_maps
from napari_pvdamp.mri.fourier import to_image, to_kspace
from napari_pvdamp.mri.noise import add_noise
from napari_pvdamp.mri.trajectories.centre_fit import spoke_directions
from napari_pvdamp.mri.trajectories.designs import radial_trajectory
from napari_pvdamp.mri.trajectories.nufft import sampled_along
from napari_pvdamp.progress import Progress

_SIMULATED_DELAYS = (0.3, 0.15)  # cycles along ky and kx, as a scanner might have
BRAIN_URL = (
    "https://raw.githubusercontent.com/charlesmillard/P-VDAMP/"
    "97a648ac2870bd551786735baf1487cac29134d1/demo_data_etc/demo_brain_data.mat"
)
BRAIN_SHA256 = "d1a9d3f0dac55952e7ade0b556422d7c9118d7e9612fa8f3cd9094138f09749e"


def simulated_kspace(magnitude: np.ndarray, coils: int) -> np.ndarray:
    """Noise-free (..., coil, ky, kx) k-space of an image, under simulated coils and a smooth phase."""
    y, x = np.meshgrid(*(np.linspace(-1, 1, side) for side in magnitude.shape[-2:]), indexing="ij")
    phase = np.exp(1j * (1.2 * y - 0.7 * x + 1.5 * x * y + np.cos(2.5 * x))).astype(np.complex64)
    return to_kspace((magnitude.astype(np.float32) * phase)[..., None, :, :] * simulated_maps(y.shape, coils))


def head(side: int = 256, coils: int = 8) -> Scan:
    from matplotlib.cbook import get_sample_data

    with gzip.open(str(get_sample_data("s1045.ima.gz", asfileobj=False))) as stream:
        anatomy = np.frombuffer(stream.read(), ">u2").reshape(256, 256).astype(np.float32)
    if side != 256:
        anatomy = scipy.ndimage.zoom(
            scipy.ndimage.gaussian_filter(anatomy, 0.4 * 256 / side), side / 256, order=1
        )
    kspace, _ = add_noise(simulated_kspace(anatomy / anatomy.max(), coils), 30)
    note = "Real anatomy (the MRI slice that ships with Matplotlib) with simulated coils, phase and noise."
    return Scan(kspace[None], [note], name="head sample", format="simulated")


def radial(side: int = 160, coils: int = 6, spokes: int = 34) -> Scan:
    """The head along golden-angle spokes, which gradient delays have moved off their stated trajectory."""
    stated = radial_trajectory((side, side), spokes)
    directions = spoke_directions(stated)
    assert directions is not None
    kspace = sampled_along(stated + (directions * _SIMULATED_DELAYS)[:, None], head(side, coils).kspace[0])
    note = "The head sample along simulated spokes, with simulated gradient delays."
    return Scan(
        kspace[None], [note], name="radial sample", format="simulated", trajectory=stated, matrix=(side, side)
    )


def series(side: int = 96, coils: int = 4, frames: int = 12) -> Scan:
    """The head, in which a round chamber beats and a small lesion takes up contrast."""
    anatomy = np.abs(to_image(head(side, 1).kspace[0, 0]))
    y, x = np.mgrid[-1 : 1 : side * 1j, -1 : 1 : side * 1j]
    time = np.arange(frames)[:, None, None] / frames

    def disc(centre_y: float, centre_x: float, radius: np.ndarray | float) -> np.ndarray:
        return np.clip((radius - np.hypot(y - centre_y, x - centre_x)) * side / 2 + 0.5, 0, 1)

    images = anatomy * (1 - 0.7 * disc(-0.15, -0.1, 0.14 + 0.05 * np.cos(2 * np.pi * time)))
    images += 0.5 * disc(-0.35, 0.2, 0.05) * np.exp(-(((time - 0.4) / 0.15) ** 2))
    kspace = simulated_kspace(images, coils)
    noisy, _ = add_noise(kspace.reshape(1, -1, side), 35)  # one noise level for all frames
    note = "The head sample as a simulated series, with a beating chamber and a lesion that brightens."
    scan = Scan(noisy.reshape(kspace.shape), [note], name="series sample", format="simulated")
    return as_frames(scan)


def vessel_tree(shape: tuple[int, int, int], seed: int = 0) -> np.ndarray:
    """Bright branching vessels in a dim ellipsoid of tissue."""
    random, size = np.random.default_rng(seed), np.array(shape)
    volume = np.zeros(shape, np.float32)
    for generation in range(3):
        paths = np.zeros(shape, np.float32)
        trunks = np.argwhere(volume > 0.5) / size * 2 - 1 if generation else np.zeros((1, 3))
        for _ in range(5 * 3**generation):
            headings = scipy.ndimage.gaussian_filter1d(random.normal(size=(1500, 3)), 90, axis=0)
            path = (
                random.choice(trunks)
                + np.cumsum(headings / np.linalg.norm(headings, axis=1)[:, None], 0) / 900 / 1.4**generation
            )
            inside = np.cumprod(np.linalg.norm(path, axis=1) < 0.82).astype(bool)
            paths[tuple(((path[inside] + 1) / 2 * size).astype(int).T)] = 1
        width = 1.3 - 0.35 * generation
        volume = np.maximum(
            volume,
            np.minimum(scipy.ndimage.gaussian_filter(paths, width) * 5 * width**2, 1 - 0.2 * generation),
        )
    z, y, x = np.meshgrid(*(np.linspace(-1, 1, side) for side in shape), indexing="ij", sparse=True)
    tissue = np.clip((0.92 - np.sqrt(z**2 / 2 + y**2 + x**2)) * 30, 0, 1) * (
        0.16 + 0.03 * np.sin(9 * x + 4 * z) * np.cos(7 * y)
    )
    return np.maximum(volume, tissue).astype(np.float32)


def vessels(shape: tuple[int, int, int] = (32, 128, 128), coils: int = 6) -> Scan:
    kspace = simulated_kspace(vessel_tree(shape), coils)
    noisy, _ = add_noise(kspace.reshape(1, -1, shape[2]), 30)  # one noise level for all slices
    note = "A simulated 3-D angiogram, already split into slices along its readout."
    return Scan(
        noisy.reshape(kspace.shape),
        [note],
        voxel_size=(0.6, 0.6, 0.6),
        name="vessel sample",
        format="simulated",
    )


class _Download:
    """What pooch takes for a progress bar. It is also where a cancelled download stops."""

    def __init__(self) -> None:
        self.total, self.received, self.cancelled = 0, 0, False

    def update(self, count: int) -> None:
        if self.cancelled:
            raise CancelledError
        self.received += count

    def reset(self) -> None:
        self.received = 0

    def close(self) -> None:
        self.received = self.total


def fetch_brain() -> Generator[Progress, None, Path]:
    """Download the paper's brain, once, into the user's cache."""
    import pooch

    download = _Download()
    outcome: Future[str] = Future()

    def retrieve() -> None:
        downloader = pooch.HTTPDownloader(progressbar=download, timeout=15, chunk_size=65_536)
        try:
            cache = pooch.os_cache("napari-pvdamp")
            outcome.set_result(
                pooch.retrieve(
                    BRAIN_URL, f"sha256:{BRAIN_SHA256}", "paper_brain.mat", cache, downloader=downloader
                )
            )
        except BaseException as error:
            outcome.set_exception(error)

    threading.Thread(target=retrieve, daemon=True).start()
    try:
        while not wait([outcome], 0.05).done:
            yield Progress("Downloading the paper's brain", download.received / max(download.total, 1))
        return Path(outcome.result())
    except OSError as error:
        raise InputError(
            f"The paper's brain could not be downloaded ({type(error).__name__}). You may be offline: "
            "check the connection, or use the head sample, which needs none."
        ) from error
    except ValueError as error:
        raise InputError(
            "The downloaded brain does not match its checksum and was discarded. Try again."
        ) from error
    finally:
        download.cancelled = True
