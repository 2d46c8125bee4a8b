"""The one table of methods, behind the library, the command line and the viewer."""

from dataclasses import dataclass
from pkgutil import resolve_name
from typing import TYPE_CHECKING, Literal

from napari_pvdamp.errors import InputError
from napari_pvdamp.methods.settings import Settings

if TYPE_CHECKING:
    from napari_pvdamp.methods.iterates import Steps
    from napari_pvdamp.methods.problem import Problem

NEEDS_GRID = "Its model of the aliasing needs random points on a Cartesian grid."
_BASIS = ("wavelet", "levels", "max_iterations")
_FISTA = (*_BASIS, "tolerance")
_PVDAMP = (*_FISTA, "damping", "damping_mode", "denoiser")


@dataclass(frozen=True)
class Method:
    label: str
    function: str  # module:name in this folder, imported on use, since `--help` reads the table too
    settings: tuple[str, ...]  # the fields that it reads
    summary: str
    reference: Literal["never", "if there is one", "always"] = "never"
    models_aliasing: bool = False
    needs_grid: bool = False
    off_grid_label: str = ""
    folds: int = 4  # in validation; more are closer to the whole run, and take longer

    def run(self, problem: "Problem", settings: Settings) -> "Steps":
        if self.needs_grid:
            from napari_pvdamp.mri.sampling.grid import on_grid

            on_grid(problem.sampling, self.label)
        return resolve_name(f"{__package__}.{self.function}")(problem, settings)

    def can_run(self, has_reference: bool, is_on_grid: bool) -> bool:
        return (has_reference or self.reference != "always") and (is_on_grid or not self.needs_grid)

    def title(self, has_reference: bool, is_on_grid: bool = True) -> str:
        """The label, with a mark on any result that the true image helped to make."""
        uses_it = self.reference == "always" or (self.reference == "if there is one" and has_reference)
        label = self.label if is_on_grid else self.off_grid_label or self.label
        return f"{label} (uses reference)" if uses_it else label


METHODS = {
    "zero-filled": Method(
        "Zero-filled",
        "fista:zero_filled",
        (),
        "The density-compensated samples, with no iteration.",
        off_grid_label="Gridding",
    ),
    "pvdamp": Method(
        "P-VDAMP",
        "pvdamp:pvdamp",
        _PVDAMP,
        "The paper's algorithm; nothing to tune.",
        models_aliasing=True,
        needs_grid=True,
    ),
    "refined": Method(
        "P-VDAMP refined",
        "refined:refined",
        _PVDAMP,
        "P-VDAMP, then self-tuned shrinkage. Takes any mask or trajectory.",
        folds=5,
    ),
    "fista": Method("FISTA", "fista:fista", (*_FISTA, "weight"), "Wavelet ℓ1 with the λ that you give."),
    "fista-tuned": Method(
        "Tuned FISTA", "fista_search:tuned_fista", _FISTA, "FISTA at the λ that held-out samples choose."
    ),
    "fista-optimal": Method(
        "Optimal FISTA",
        "fista_search:optimal_fista",
        _FISTA,
        "FISTA at the λ of least error against the reference.",
        "always",
    ),
    "fista-shared": Method(
        "Shared FISTA",
        "fista_search:shared_fista",
        (*_FISTA, "weight"),
        "FISTA at the mean of several scans' optimal λ.",
        "always",
    ),
    "sure-it": Method(
        "SURE-IT",
        "sure_it:sure_it",
        _FISTA,
        "FISTA with SURE thresholds under a white error model.",
        "if there is one",
    ),
    "a-fista": Method(
        "A-FISTA", "a_fista:a_fista", _BASIS, "FISTA with thresholds from the zero-filled image's histograms."
    ),
}


def method_named(name: str) -> Method:
    if not isinstance(name, str) or name not in METHODS:
        raise InputError(f"Unknown method {name!r}. Choose from {', '.join(METHODS)}.")
    return METHODS[name]
