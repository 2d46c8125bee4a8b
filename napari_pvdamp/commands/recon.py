"""`napari-pvdamp recon`."""

from argparse import Namespace
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from napari_pvdamp import io
from napari_pvdamp.analysis.metrics import score, score_angiogram
from napari_pvdamp.commands.common import (
    chosen_slice,
    drive,
    file_and_variable,
    reading_options,
    region_of,
    settings_of,
    warn,
)
from napari_pvdamp.errors import InputError
from napari_pvdamp.methods.table import METHODS
from napari_pvdamp.mri.acquisition import gives_reference, kspace_centre, sampled_points
from napari_pvdamp.mri.coils.calibrated import NO_REFERENCE
from napari_pvdamp.mri.noise import Noise
from napari_pvdamp.mri.sampling import bernoulli_mask, variable_density
from napari_pvdamp.pipeline.checkpoints import Checkpoints
from napari_pvdamp.pipeline.plan import Plan
from napari_pvdamp.pipeline.result import Result, is_calibrated
from napari_pvdamp.pipeline.slices import split_readout
from napari_pvdamp.pipeline.volume import Volume

_COMPANIONS = ("mask", "density", "maps", "noise_covariance", "region")


def _with_companions(arguments: Namespace, scan: io.Scan) -> io.Scan:
    shape, notes = scan.kspace.shape, list(scan.notes)
    readers = {
        "mask": (io.load_mask, shape[2:]),
        "density": (io.load_density, shape[2:]),
        "maps": (io.load_maps, shape),
        "noise_covariance": (io.load_noise_covariance, shape[1]),
    }
    given: dict[str, Any] = {"density": None} if arguments.mask else {}  # a file's density goes with its mask
    for name, (reader, size) in readers.items():
        if text := getattr(arguments, name):
            path, variable = file_and_variable(text)
            found = reader(path, size, variable, notes)  # type: ignore[operator]
            given |= found if name == "maps" else {name: found}
    return replace(scan, **given, notes=notes)


def _a_readable_slice(scan: io.Scan, first: int) -> np.ndarray:
    for index in sorted(range(len(scan.kspace)), key=lambda index: abs(index - first)):
        try:
            kspace = scan.kspace[index]
        except InputError:
            continue
        if kspace.any() and np.isfinite(kspace).all():
            return kspace
    return scan.kspace[first]


def _plan(arguments: Namespace, scan: io.Scan) -> Plan:
    kspace = _a_readable_slice(scan, chosen_slice(arguments, scan))
    mask, density = scan.mask, scan.density if scan.mask is not None or arguments.density else None
    if arguments.acceleration is not None:
        centre = kspace_centre(kspace)
        density = variable_density(
            kspace.shape[1:], arguments.acceleration, calibration=arguments.calibration, centre=centre
        )
        mask = bernoulli_mask(density, arguments.seed)
    elif mask is None and density is not None and gives_reference(sampled_points(kspace)):
        mask = bernoulli_mask(density, arguments.seed)
    noise = None if arguments.snr is None else Noise(arguments.snr, arguments.noise, arguments.seed)
    return Plan(
        scan,
        *settings_of(arguments),
        mask,
        density,
        retrospective=True,
        noise=noise,
        any_method=arguments.method is None,
    )


def _print_scores(what: str, scores: dict[str, float]) -> None:
    print(f"{what}: NMSE {scores['nmse_db']:.2f} dB, SSIM {scores['ssim']:.4f}, HFEN {scores['hfen']:.4f}")


def _summarise(plan: Plan, result: Result, reference: np.ndarray | None, region: np.ndarray | None) -> None:
    for note in (*plan.scan.notes, *result.notes):
        print(f"Note: {note}")
    for warning in result.warnings:
        warn(warning)
    title = METHODS[result.method].title(reference is not None)
    if reference is None:
        print(f"{title}: no metrics. {NO_REFERENCE}")
    elif plan.mask is None and plan.noise is None:
        print(f"{title}: the scan is fully sampled. Give --acceleration or --mask to undersample it.")
        return
    elif reference.ndim == 2:
        _print_scores(title, score(result.image, reference))
    else:
        _print_scores(f"{title}, projection", score_angiogram(result.image, reference, region))
    if result.predicted_nmse_db is not None and METHODS[result.method].models_aliasing:
        trust = "calibrated" if is_calibrated(plan.settings) else "optimistic: try --damping-mode estimate"
        print(f"Predicted NMSE of the unbiased image: {result.predicted_nmse_db:.2f} dB ({trust})")


def run(arguments: Namespace) -> int:
    output: Path = arguments.output
    if arguments.acceleration is not None and (arguments.mask or arguments.density):
        raise InputError(
            "--acceleration generates a mask and a density. Leave it out, or leave out --mask and --density."
        )
    settings_of(arguments)
    companions = [file_and_variable(text)[0] for name in _COMPANIONS if (text := getattr(arguments, name))]
    io.check_output(output, [arguments.file, *companions])
    scan = _with_companions(arguments, io.load(arguments.file, **reading_options(arguments)))
    io.check_output(output, [scan.path or arguments.file])
    region, checkpoints = region_of(arguments, scan), None
    drive(split_readout(scan))
    plan = _plan(arguments, scan)
    if len(scan.kspace) == 1 or arguments.slice is not None:
        solved = drive(plan.only(chosen_slice(arguments, scan)).solve())
        result, reference = solved.result, solved.reference
    else:
        folder = output.with_name(output.name + ".slices")
        checkpoints = Checkpoints(folder)
        try:
            volume = drive(Volume.of(plan).fill(plan, arguments.workers, arguments.scheduler, checkpoints))
        except KeyboardInterrupt:
            raise KeyboardInterrupt(
                f"Finished slices are kept in {folder}; run the same command to resume."
            ) from None
        if checkpoints.resumed:
            print(f"Resumed: {len(checkpoints.resumed)} of {len(scan.kspace)} slices were already done.")
        if not volume.done.any():
            checkpoints.discard_if_empty()
        result, reference = volume.result(), volume.arrays.get("reference")
        checkpoints = None if volume.failures else checkpoints
    extras = {
        "unbiased": result.unbiased,
        "tau": result.tau,
        "error_std": result.error_std,
        "mask": plan.mask,
        "density": plan.density,
    }
    present = {name: array for name, array in extras.items() if array is not None}
    io.save_image(output, result.image, voxel_size=scan.voxel_size, extras=present)
    if checkpoints:
        checkpoints.remove()
    _summarise(plan, result, reference, region)
    print(f"Wrote {output}")
    return 0
