"""Writes a run, with where it came from. The commands and the window write results through this alone."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from napari_pvdamp import io
from napari_pvdamp.analysis.labels import settings_read
from napari_pvdamp.io.writing.problem_files import save_problem
from napari_pvdamp.methods.problem import Problem
from napari_pvdamp.methods.users_method import UsersProblem
from napari_pvdamp.mri.sampling.density import central_window
from napari_pvdamp.pipeline.plan import Plan
from napari_pvdamp.pipeline.result import Facts, arrays_of, facts_of, figures_of, with_arrays
from napari_pvdamp.pipeline.run import Run


def provenance_of_samples(plan: Plan, facts: Facts) -> io.Provenance:
    return io.Provenance(
        acceleration=facts.acceleration,
        dropped_samples=facts.dropped_samples,
        is_simulated=plan.scan.is_simulated,
        added_noise=f"{plan.noise.kind} noise at {plan.noise.snr_db:g} dB" if plan.noise else "",
        defects=plan.scan.origin.defects,
        version=facts.version,
    )


def provenance_of(run: Run, output: str = "image") -> io.Provenance:
    settings = settings_read(run.method, run.settings) | {"weight": run.weight and float(f"{run.weight:.4g}")}
    return replace(
        provenance_of_samples(run.plan, run.result.facts),
        method="Unbiased " * (output == "unbiased") + run.method.title(run.has_reference, run.is_on_grid),
        settings=", ".join(f"{name}={value}" for name, value in settings.items() if value is not None),
        failed_slices=run.result.failed_slices,
    )


def image_facts(
    plan: Plan, image: np.ndarray, provenance: io.Provenance, corner: tuple[int, int] = (0, 0)
) -> io.ImageFacts:
    """Gather what is written beside a plan's slice, its frames or all slices, cut from `corner` on."""
    scan, series, header = plan.scan, plan.scan.series, plan.scan.origin.header
    has_frames = image.ndim > 2 and not series.is_single
    is_one_slice = image.ndim - has_frames == 2
    return io.ImageFacts(
        scan.voxel_size,
        scan.affine_from([series.slice_at(plan.slice_index) if is_one_slice else 0, *corner]),
        series.name if has_frames else None,
        header if has_frames else header.of_frame(series.frame_at(plan.slice_index)),
        provenance,
    )


def _sampling_arrays(run: Run) -> dict[str, np.ndarray]:
    """Give the mask and density, or the trajectory, that a run used."""
    if not run.covers_many and run.known_sampling:
        return run.known_sampling.arrays
    return run.plan.undersampling.arrays if run.plan.has_data else {}


def save_run(
    path: Path, run: Run, output: str = "image", *, crop: bool = False, with_patient: bool = False
) -> list[Path]:
    """Write one output of a run, with its maps and provenance, and return the files.

    `crop` cuts it to the header's field of view.
    """
    scan, result, corner = run.plan.scan, run.result, (0, 0)
    arrays = arrays_of(
        result if output == "image" else replace(result, validation=None, noise_std=None, g_factor=None)
    )
    arrays["image"] = run.outputs[output]
    if run.pending:  # its volume may have filled further since
        is_pending = np.isin(np.arange(len(result.image)), run.pending)[:, None, None]
        arrays = {name: np.where(is_pending, 0, each) for name, each in arrays.items()}
    if run.covers_many:
        arrays = {name: scan.series.shaped(each) for name, each in arrays.items()}
    extras = figures_of(with_arrays(result, arrays)) | _sampling_arrays(run)
    extras["warnings"] = np.array("\n".join(dict.fromkeys((*scan.warnings, *result.warnings))))
    if crop and scan.field_of_view:
        rows, columns = central_window(result.image.shape[-2:], scan.field_of_view[1:])
        corner = rows.start, columns.start
        arrays = {
            name: each if name.endswith("tau") else each[..., rows, columns] for name, each in arrays.items()
        }
    facts = image_facts(run.plan, arrays["image"], provenance_of(run, output), corner)
    return io.save_image(path, arrays["image"], replace(facts, with_patient=with_patient), arrays | extras)


def save_problem_of(path: Path, plan: Plan, problem: Problem) -> None:
    """Write one slice's samples and maps, as a user's method would be given them."""
    save_problem(path, UsersProblem(problem).arrays, provenance_of_samples(plan, facts_of(problem)))
