"""`napari-pvdamp recon`."""

from argparse import Namespace
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import numpy as np

from napari_pvdamp import io
from napari_pvdamp.analysis.labels import setting_word
from napari_pvdamp.analysis.saving import provenance_of, save_run
from napari_pvdamp.analysis.studies.design import checked_slice, stem_of
from napari_pvdamp.analysis.studies.protocols import PAPER, PROTOCOLS, Protocol
from napari_pvdamp.analysis.studies.records import stacked
from napari_pvdamp.commands import INCOMPLETE
from napari_pvdamp.commands.common import (
    input_files,
    named_files,
    read_input,
    region_of,
    report_failure,
    warn,
)
from napari_pvdamp.commands.recon_outputs import check_outputs, describe_mask, export_problem
from napari_pvdamp.commands.running import (
    given_settings,
    masks_of,
    prepare_solvers,
    settings_of,
    with_progress_bar,
)
from napari_pvdamp.errors import NO_REFERENCE, InputError
from napari_pvdamp.io.options import file_and_variable
from napari_pvdamp.io.series import as_frames
from napari_pvdamp.methods.method_table import Method, default_method, method_named
from napari_pvdamp.methods.settings import Settings
from napari_pvdamp.mri.acquisition import acquired_region, gives_reference, kspace_centre, sampled_points
from napari_pvdamp.mri.checks import checked_replicas, real_number
from napari_pvdamp.mri.coils.calibrated import CoilOptions
from napari_pvdamp.mri.faults.spikes import without_spikes
from napari_pvdamp.mri.nmse import object_mask
from napari_pvdamp.mri.noise import Noise
from napari_pvdamp.pipeline.calibration.slices import a_readable_slice, split_readout
from napari_pvdamp.pipeline.plan import Plan
from napari_pvdamp.pipeline.run import Run
from napari_pvdamp.pipeline.solving import solve
from napari_pvdamp.pipeline.undersampling import Undersampling, masked, per_frame
from napari_pvdamp.pipeline.volumes.checkpoints import Checkpoints
from napari_pvdamp.pipeline.volumes.scheduling import ClusterLostError
from napari_pvdamp.pipeline.volumes.volume import Volume

_OUTPUTS = ("output", "save_mask", "export_problem")
_SIDE_FILES = ("mask", "density", "maps", "noise_covariance")


def _with_side_files(arguments: Namespace, scan: io.Scan) -> io.Scan:
    scan = replace(scan, density=None) if arguments.mask else scan  # a file's density goes with its mask
    frames = (as_frames(scan) if arguments.joint else scan).series.frames
    for role in _SIDE_FILES:
        if text := getattr(arguments, role):
            scan = io.load_side_file(scan, role, *file_and_variable(text), frames=frames)
    return scan


def _undersampling(arguments: Namespace, scan: io.Scan) -> Undersampling:
    kspace = a_readable_slice(scan, checked_slice(arguments.slice, scan))
    masks = masks_of(arguments)
    frames = scan.series.frames if arguments.mask_per_frame else 1
    if arguments.acceleration is not None or arguments.grid:
        if scan.trajectory is not None:
            raise InputError(
                "--acceleration draws a mask on a Cartesian grid, and this scan has a trajectory."
            )
        acceleration = 1 if arguments.grid else real_number(arguments.acceleration, "The acceleration", 1)
        centre = kspace_centre(without_spikes(kspace, thorough=False)[0])
        region = acquired_region(sampled_points(kspace))
        return PROTOCOLS[arguments.protocol].mask(masks, acceleration, arguments.seed, scan, region, centre)
    density = scan.density if scan.mask is not None or arguments.density else None
    if scan.mask is None and density is not None and gives_reference(sampled_points(kspace)):
        return per_frame([own.from_density(density) for own in masks.recipe.for_frames(frames)])
    return masked(scan.mask, density)


def _plan(
    arguments: Namespace, scan: io.Scan, method: Method, settings: Settings, coils: CoilOptions
) -> Plan:
    return Plan(
        scan,
        method,
        settings,
        coils,
        _undersampling(arguments, scan),
        retrospective=True,
        noise=None if arguments.snr is None else Noise(arguments.snr, arguments.noise, arguments.seed),
        validate=arguments.validate,
        replicas=checked_replicas(arguments.replicas),
        joint=arguments.joint is not False,
    )


def _print_scores(what: str, scores: dict[str, float]) -> None:
    last = f"HFEN {scores['hfen']:.4f}" if "hfen" in scores else f"NMSE as a ratio {scores['nmse']:.5f}"
    print(
        f"{what}: NMSE {scores['nmse_db']:.2f} dB, SSIM {scores['ssim']:.4f}, {last}, "
        f"PSNR {scores['psnr_db']:.2f} dB"
    )


def _protocol_scores(run: Run, protocol: Protocol) -> dict[str, float]:
    scan = run.plan.scan
    planes = [*range(len(scan.kspace))] if run.covers_many else [run.plan.slice_index]
    target = protocol.target(scan, planes, run.reference)
    assert target is not None
    return protocol.scores(protocol.cropped(stacked([run.result.image]), target), target, target)


def _summarise(run: Run, region: np.ndarray | None, protocol: Protocol, is_angiogram: bool) -> None:
    plan, result, reference = run.plan, run.result, run.reference
    for note in (*plan.scan.notes, *result.notes):
        print(f"Note: {note}")
    for warning in result.warnings:
        warn(warning)
    title = run.method.title(reference is not None, plan.scan.trajectory is None)
    title += f", {setting_word('prior', run.settings.prior)}" * (
        callable(run.settings.prior) and "prior" in run.method.reads
    )
    title += ", magnitudes alone" * result.facts.magnitudes_alone
    if result.failed_slices:
        print(f"{title}: no scores. {provenance_of(run).shortfall}")
        return
    if reference is None:
        hint = "" if plan.validate else " --validate can predict the error."
        print(f"{title}: no metrics. {NO_REFERENCE}{hint}")
    elif "mask" not in plan.undersampling.arrays and plan.noise is None and plan.reference is None:
        print(f"{title}: the scan is fully sampled. Give --acceleration or --mask to undersample it.")
    elif protocol is not PAPER and plan.reference is None:
        _print_scores(f"{title}, under {protocol.title} protocol", _protocol_scores(run, protocol))
    elif reference.ndim == 2 or not plan.scan.series.is_single:
        _print_scores(title, run.score())
    else:
        _print_scores(f"{title}, all slices", run.score())
        if is_angiogram:
            _print_scores(f"{title}, projection", run.score(region=region, as_angiogram=True))
    if found := result.validation:
        how = ", from held-out samples" * result.facts.is_from_folds
        print(f"Predicted NMSE{how}: {'at least ' * found.at_least}{found.nmse_db:.1f} dB")
        print("  nine times in ten: {:.1f} to {:.1f} dB".format(*found.range_db))
        if (each := found.frame_nmse_db) is not None:
            print(f"  of each image: {np.nanmin(each):.1f} to {np.nanmax(each):.1f} dB")
    if result.g_factor is not None:
        g = result.g_factor[object_mask(result.image)]
        print(f"g-factor over the object: mean {g.mean():.2f}, 95th percentile {np.percentile(g, 95):.2f}")


def _run_slices(arguments: Namespace, plan: Plan, checkpoints: Checkpoints, folder: Path) -> Volume:
    resume = f"Finished slices are kept in {folder}; run the same command to resume."
    volume = Volume(plan)
    try:
        with_progress_bar(volume.fill(arguments.workers, arguments.scheduler, checkpoints))
    except KeyboardInterrupt as stop:
        stop.args = (resume,)
        raise
    except ClusterLostError as error:
        raise InputError(f"{error} {resume}") from None
    finally:
        checkpoints.discard_if_empty()
    if checkpoints.resumed:
        print(f"Resumed: {len(checkpoints.resumed)} of {plan.task_count} slices were already done.")
    return volume


def _with_reference(plan: Plan, text: str) -> Plan:
    from napari_pvdamp.analysis.outside_images import matched_reference, read_reference

    found = with_progress_bar(matched_reference(read_reference(*file_and_variable(text)), plan))
    print(*(f"Note: {note}" for note in found.notes), sep="\n")
    for warning in found.warnings:
        warn(warning)
    return replace(plan, reference=found.images, magnitudes_alone=found.magnitudes_alone)


def _read(arguments: Namespace) -> io.Scan:
    """The scan with its side files, once the flags and the output are known to be sound."""
    if arguments.pattern not in (None, "bernoulli", "poisson-disc") and arguments.acceleration is None:
        raise InputError("--pattern describes a generated mask. Give its --acceleration too.")
    if (arguments.acceleration is not None or arguments.grid) and (arguments.mask or arguments.density):
        raise InputError(
            "--acceleration generates a mask and a density. Leave it out, or leave out --mask and --density."
        )
    check_outputs(arguments, [*arguments.files, *named_files(arguments)])
    scan = _with_side_files(arguments, read_input(arguments, arguments.file))
    check_outputs(arguments, [*scan.origin.files])
    return as_frames(scan) if arguments.joint else scan


def _run_one(arguments: Namespace, named: Method | None) -> int:
    output: Path = arguments.output
    choices = settings_of(arguments)
    scan, checkpoints = _read(arguments), None
    method = named or default_method(given_settings(arguments), scan.trajectory is None)
    region, slice_index = region_of(arguments, scan), checked_slice(arguments.slice, scan)
    for warning in scan.warnings:
        warn(warning)
    with_progress_bar(split_readout(scan))
    plan = replace(_plan(arguments, scan, method, *choices), slice_index=slice_index)
    plan = _with_reference(plan, arguments.reference) if arguments.reference else plan
    if arguments.save_mask or arguments.tr is not None:
        describe_mask(arguments, plan)
    if arguments.export_problem:
        export_problem(arguments.export_problem, plan)
    if scan.series.is_single and (len(scan.kspace) == 1 or arguments.slice is not None):
        solved = with_progress_bar(solve(plan))
    else:
        if arguments.slice is not None:
            plan = plan.series_of(slice_index)
        checkpoints = Checkpoints(folder := output.with_name(output.name + ".slices"))
        volume = _run_slices(arguments, plan, checkpoints, folder)
        solved, checkpoints = volume.run(), None if volume.failures else checkpoints
    if arguments.crop and scan.field_of_view is None:
        warn("The file gives no field of view, so --crop did nothing.")
    files = save_run(output, solved, crop=arguments.crop, with_patient=arguments.keep_patient)
    if checkpoints:
        checkpoints.remove()
        if folder.exists():
            print(f"{folder} still holds slices of another run. Delete it once that run is not wanted.")
    _summarise(solved, region, PROTOCOLS[arguments.protocol], arguments.angiogram or region is not None)
    print(provenance_of(solved).sampling_statement)
    print(f"Wrote {output.parent / io.written_names(files)}")
    return INCOMPLETE if solved.result.failed_slices else 0


def _for_file(arguments: Namespace, files: list[Path], path: Path) -> Namespace:
    """The arguments of one scan, with its name in place of each {name}."""
    own = Namespace(**vars(arguments) | {"file": path, "files": files})
    own.slice = None if arguments.slice == "all" else arguments.slice
    for flag in (*_OUTPUTS, *_SIDE_FILES, "reference", "trajectory"):
        if "{name}" in str(given := getattr(arguments, flag)):
            setattr(own, flag, type(given)(str(given).replace("{name}", stem_of(path.name))))
    return own


def run(arguments: Namespace) -> int:
    prepare_solvers()
    named, files = arguments.method and method_named(arguments.method), input_files(arguments)
    each = [_for_file(arguments, files, path) for path in files]
    for flag in (flag for flag in _OUTPUTS if getattr(arguments, flag)):
        if len({getattr(own, flag) for own in each}) < len(each):
            raise InputError(
                f"Several scans would be written to one file, {getattr(arguments, flag)}. "
                "Put {name} in it, as in out/{name}.h5, and give scans of different names."
            )
    if "{name}" in arguments.output.name:
        with suppress(OSError):  # the check of the output says why
            arguments.output.parent.mkdir(parents=True, exist_ok=True)
    if len(each) == 1:
        return _run_one(each[0], named)
    settings_of(arguments), masks_of(arguments)  # a bad flag is no fault of each scan
    statuses = set()
    for own in each:
        print(f"{own.file.name}:")
        try:
            statuses.add(_run_one(own, named))
        except InputError as error:
            text = error if own.file.name in str(error) else f"{own.file.name}: {error}"
            report_failure(text, getattr(error, "details", ""))
            statuses.add(2)
    return 2 if 2 in statuses else max(statuses)
