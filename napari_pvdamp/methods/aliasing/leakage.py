"""What line 5 leaves out: the aliasing that reaches an atom because the maps vary across it."""

from collections.abc import Callable

import numpy as np

from napari_pvdamp.methods.aliasing.choice import aliasing_model
from napari_pvdamp.methods.aliasing.points import PointAliasing, at_samples
from napari_pvdamp.methods.problem import Problem
from napari_pvdamp.mri.basis import Basis
from napari_pvdamp.mri.coils.mixing import power_of
from napari_pvdamp.mri.fourier import PLANE, overwrite_with_fft
from napari_pvdamp.mri.sampling.grid import on_grid
from napari_pvdamp.mri.threads import fft_thread_count

_NEGLIGIBLE = 1e-5  # of an atom's energy


def _broadened_spectra(problem: Problem, basis: Basis) -> np.ndarray:
    """(band, sample): the power spectrum of an atom times the maps, averaged over the atom's places."""
    maps, workers = (
        problem.coils.maps.reshape(-1, *problem.shape).copy(),
        fft_thread_count(problem.coils.maps.size),
    )
    overwrite_with_fft(maps, PLANE, True, workers)
    half = problem.shape[1] // 2 + 1  # both spectra are real
    correlation = np.fft.rfft2(power_of(maps) / np.float32(basis.sets * maps[0].size))
    down, across = (np.fft.fft(np.fft.ifftshift(basis.plane.spectra(axis), 1)) for axis in (0, 1))
    products = down[:, :, None] * across[:, None, :half] * (correlation / np.float32(maps[0].size))
    spectra = np.fft.irfft2(products, problem.shape, PLANE)
    ky, kx = on_grid(problem.sampling, "The model of the aliasing").points
    return spectra[:, ky - problem.shape[0] // 2, kx - problem.shape[1] // 2]


def with_leakage(problem: Problem, basis: Basis) -> Callable[[np.ndarray], np.ndarray]:
    """Make line 5 with that term, as a function from the residual to τ.

    Line 5 puts ξ, the maps' mean over an atom, in their place. The energy that this loses has a wider
    spectrum than the atom. That matters in the coarse subbands, with little aliasing of their own.
    """
    model, wavelets, xi = aliasing_model(problem, basis), basis.plane, problem.coils.xi(basis.plane)
    kept = basis.by_set(np.einsum("pcj,pcj->j", xi, xi))
    whole = np.stack(
        [wavelets.atom_averages(each.any(axis=0).astype(np.float32)) for each in problem.coils.maps]
    )
    lost = np.maximum(whole - kept, 0)
    mean_kept, mean_lost = (
        wavelets.band_means(each.mean(axis=0)) * wavelets.size / np.prod(problem.shape)
        for each in (kept, lost)
    )
    if model.is_local or mean_lost.max() < _NEGLIGIBLE:
        return model.variance
    spectra = _broadened_spectra(problem, basis) - mean_kept[:, None] * at_samples(problem, wavelets.spectra)
    leakage = PointAliasing(
        problem, (spectra / (mean_lost[:, None] + _NEGLIGIBLE)).astype(np.float32), xi, basis.edges
    )
    shares = (lost / np.maximum(kept, _NEGLIGIBLE)).ravel()
    return lambda residual: model.variance(residual) + shares * leakage.variance(residual)
