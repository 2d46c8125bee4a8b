"""The model of the aliasing that suits a sampling."""

from napari_pvdamp.methods.aliasing.lines import LineAliasing
from napari_pvdamp.methods.aliasing.points import PointAliasing, at_samples
from napari_pvdamp.methods.problem import Problem
from napari_pvdamp.mri.basis import Basis
from napari_pvdamp.mri.sampling.grid import on_grid


def aliasing_model(problem: Problem, basis: Basis) -> PointAliasing | LineAliasing:
    """Make line 5 in a wavelet basis: for whole lines if those were drawn at random, and else for points."""
    wavelets, axis = basis.plane, on_grid(problem.sampling, "The model of the aliasing").line_axis
    points = PointAliasing(
        problem, at_samples(problem, wavelets.spectra), problem.coils.xi(wavelets), basis.edges
    )
    return points if axis is None else LineAliasing(problem, basis, axis, points)
