"""What `recon` writes: the image, and on request its mask and its problem."""

from argparse import Namespace
from pathlib import Path

from napari_pvdamp import io
from napari_pvdamp.commands.common import (
    a_readable_slice,
    warn,
)
from napari_pvdamp.commands.running import with_progress_bar
from napari_pvdamp.errors import InputError
from napari_pvdamp.io.writing.problem_files import PROBLEM_SUFFIXES, problem_paths, save_problem
from napari_pvdamp.methods.users_method import UsersProblem
from napari_pvdamp.mri.acquisition import sampled_points
from napari_pvdamp.mri.sampling.density import central_window
from napari_pvdamp.mri.sampling.line_masks import scan_time_text
from napari_pvdamp.pipeline.plan import Plan
from napari_pvdamp.pipeline.result import arrays_of, figures_of, with_arrays
from napari_pvdamp.pipeline.run import Run


def write_image(arguments: Namespace, run: Run) -> None:
    scan, result, corner = run.plan.scan, run.result, [arguments.slice or 0, 0, 0]
    arrays = {name: scan.series.shaped(array) for name, array in arrays_of(result).items()}
    figures = figures_of(with_arrays(result, arrays))
    if arguments.replicas and arguments.output.suffix.lower() not in (".npz", ".mat"):
        warn("Only .npz and .mat hold the noise and g-factor maps, so they were not written.")
    if arguments.crop and scan.field_of_view is None:
        warn("The file gives no field of view, so --crop did nothing.")
    elif arguments.crop and scan.field_of_view:
        rows, columns = central_window(result.image.shape[-2:], scan.field_of_view[1:])
        corner[1:] = rows.start, columns.start
        arrays = {
            name: array if name.endswith("tau") else array[..., rows, columns]
            for name, array in arrays.items()
        }
    facts = io.ImageFacts(
        scan.voxel_size,
        scan.affine_from(corner),
        scan.series.axis_name,
        scan.origin.header,
        run.method.label_for(scan.trajectory is None),
        scan.is_simulated,
        arguments.keep_patient,
    )
    io.save_image(arguments.output, arrays["image"], facts, arrays | run.plan.undersampling.arrays | figures)


def check_outputs(arguments: Namespace, inputs: list[Path]) -> None:
    io.check_output(arguments.output, inputs)
    others: list[tuple[str, Path, tuple[str, ...]]] = []
    if arguments.save_mask:
        others += [("mask", arguments.save_mask, io.MASK_SUFFIXES)]
    if arguments.export_problem:
        others += [("problem", path, PROBLEM_SUFFIXES) for path in problem_paths(arguments.export_problem)]
    taken = {arguments.output.resolve(): "image"}
    for role, path, suffixes in others:
        io.check_output(path, inputs, suffixes)
        if (first := taken.setdefault(path.resolve(), role)) != role:
            raise InputError(f"The {first} and the {role} cannot both be written to {path}.")


def describe_mask(arguments: Namespace, plan: Plan) -> None:
    if plan.scan.trajectory is not None:
        raise InputError("--save-mask and --tr are for a Cartesian grid, and this scan has a trajectory.")
    mask = plan.undersampling.arrays.get(
        "mask", sampled_points(a_readable_slice(plan.scan, plan.slice_index))
    )
    if arguments.tr is not None:
        first = mask.reshape(-1, *mask.shape[-2:])[0]
        print(f"R = {first.size / first.sum():.2f}, {scan_time_text(first, arguments.tr)}")
    if arguments.save_mask:
        io.save_mask(arguments.save_mask, mask, arguments.order)


def export_problem(path: Path, plan: Plan) -> None:
    problem = plan.problem(with_progress_bar(plan.calibrate()))
    save_problem(path, UsersProblem(problem).arrays, plan.scan.is_simulated)
    print(f"Wrote {path}" + f", of slice {plan.slice_index} alone" * (len(plan.scan.kspace) > 1))
