"""What `recon` may write besides the image: its mask and its problem."""

from argparse import Namespace
from dataclasses import replace
from pathlib import Path

from napari_pvdamp import io
from napari_pvdamp.analysis.saving import save_problem_of
from napari_pvdamp.commands.running import with_progress_bar
from napari_pvdamp.errors import InputError
from napari_pvdamp.io.writing.problem_files import PROBLEM_SUFFIXES, problem_paths
from napari_pvdamp.mri.acquisition import sampled_points
from napari_pvdamp.mri.sampling.line_masks import scan_time_text
from napari_pvdamp.pipeline.calibration.slices import a_readable_slice
from napari_pvdamp.pipeline.plan import Plan


def check_outputs(arguments: Namespace, inputs: list[Path]) -> None:
    maps = ["validation_error_std"] * arguments.validate + ["noise_std", "g_factor"] * bool(
        arguments.replicas
    )
    images = io.check_image_output(arguments.output, inputs, [*maps, "failed_slices"])
    others: list[tuple[str, Path, tuple[str, ...]]] = []
    if arguments.save_mask:
        others += [("mask", arguments.save_mask, io.MASK_SUFFIXES)]
    if arguments.export_problem:
        others += [("problem", path, PROBLEM_SUFFIXES) for path in problem_paths(arguments.export_problem)]
    taken = {path.resolve(): "image" for path in images}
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
    save_problem_of(path, plan, with_progress_bar(replace(plan, joint=False).problems())[0])
    print(f"Wrote {path}" + f", of slice {plan.slice_index} alone" * (len(plan.scan.kspace) > 1))
