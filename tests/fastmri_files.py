"""Simulated volumes in fastMRI's layout."""

import h5py
import numpy as np
from truth import fft, ifft, root_sum_of_squares

import napari_pvdamp as pv
from napari_pvdamp import samples


def write_volume(path, seed, slices=3, side=48, coils=4):
    """Its readout is oversampled twofold. Gives its target."""
    head = np.abs(ifft(samples.head(side, 1).kspace[0, 0]))
    anatomy = np.stack([np.roll(head, seed % 4 + at, 0) * (1 + at / 2) for at in range(slices)])
    images = ifft(np.asarray(pv.simulate(anatomy[None], coils=coils, snr_db=30, seed=seed).kspace))
    kspace = fft(np.pad(images, ((0, 0), (0, 0), (side // 2, side // 2), (0, 0)))) * 1e-5
    kspace += 1e-9 * np.random.default_rng(seed).normal(size=kspace.shape)
    target = root_sum_of_squares(kspace)[:, side // 2 + 2 : -side // 2 - 2, 2:-2].astype(np.float32)
    path.parent.mkdir(exist_ok=True)
    with h5py.File(path, "w") as file:
        file["kspace"], file["reconstruction_rss"] = kspace.astype(np.complex64), target
        file.attrs["acquisition"] = "AXT2"
    return target
