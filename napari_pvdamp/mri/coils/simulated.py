"""Simulated coil sensitivities."""

import numpy as np


def simulated_maps(shape: tuple[int, ...], coils: int) -> np.ndarray:
    """Small loops on a ring about the field of view, scaled to unit norm over coils."""
    y, x = np.meshgrid(*(np.linspace(-1, 1, side) for side in shape), indexing="ij")
    angles = 2 * np.pi * (np.arange(coils)[:, None, None] + 0.25) / coils
    offset = x + 1j * y - 1.5 * np.exp(1j * angles)
    maps = np.exp(1j * (np.angle(offset) - angles / 2)) / np.abs(offset) ** 1.5
    return (maps / np.linalg.norm(maps, axis=0)).astype(np.complex64)
