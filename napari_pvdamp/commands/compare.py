"""`napari-pvdamp compare`."""

import sys
import time
from argparse import Namespace
from collections import Counter
from dataclasses import asdict, replace
from pathlib import Path

from napari_pvdamp import io
from napari_pvdamp.analysis.entries import write_csv
from napari_pvdamp.analysis.report import write_report
from napari_pvdamp.analysis.study import ACCELERATIONS, SNRS, Comparison, Design, Study
from napari_pvdamp.commands.common import chosen_slice, named_files, reading_options, region_of, warn
from napari_pvdamp.commands.running import settings_of, with_progress_bar
from napari_pvdamp.errors import InputError
from napari_pvdamp.mri.checks import real_number, whole_number
from napari_pvdamp.mri.metrics import projection, score_angiogram
from napari_pvdamp.pipeline.calibration.slices import split_readout
from napari_pvdamp.pipeline.plan import Plan
from napari_pvdamp.pipeline.volumes.volume import Volume


def _design(arguments: Namespace) -> Design:
    asked = arguments.acceleration
    return Design(
        *settings_of(arguments),
        methods=tuple(dict.fromkeys(arguments.methods)),
        accelerations=asked
        and tuple(dict.fromkeys(real_number(value, "The acceleration", 1) for value in asked)),
        seeds=tuple(range(arguments.seed, arguments.seed + whole_number(arguments.seeds, "--seeds", 1))),
        calibration=arguments.calibration,
        iterations_shown=tuple(arguments.show_iterations),
        snrs=()
        if arguments.snr is None
        else tuple(real_number(snr, "The SNR") for snr in arguments.snr) or SNRS,
        noise_kind=arguments.noise,
        validate=arguments.validate,
    )


def _add_projections(arguments: Namespace, design: Design, scan: io.Scan, comparison: Comparison) -> None:
    """Every method on every slice. A tuned FISTA keeps the λ that it found on the one slice compared."""
    region, volumes = region_of(arguments, scan), {}
    for entry, row in zip(comparison.entries, comparison.rows, strict=True):
        run = entry.run
        if run not in volumes:
            settings = (
                replace(run.settings, method="fista", weight=run.result.weight)
                if run.search or run.settings.method == "fista-tuned"
                else run.settings
            )
            plan, started = (
                Plan(
                    scan,
                    settings,
                    design.coils_for(scan),
                    run.sampling.arrays["mask"],
                    run.sampling.arrays["density"],
                    retrospective=True,
                ),
                time.perf_counter(),
            )
            volume = with_progress_bar(Volume.of(plan).fill(plan, arguments.workers, arguments.scheduler))
            volumes = {run: (volume, time.perf_counter() - started)}
        volume, seconds = volumes[run]
        result, reference = volume.result(), volume.arrays["reference"]
        comparison.projections["Reference"] = projection(reference, region)
        comparison.projections[entry.label] = projection(volume.arrays[entry.output], region)
        facts = {
            "slice": "all",
            "scored_over": "projection",
            "predicted_nmse_db": None,
            "note": " ".join(result.warnings),
        }
        scores = score_angiogram(volume.arrays[entry.output], reference, region)
        comparison.projection_rows.append(
            {**row, **scores, **facts, "iterations": result.iterations, "seconds": seconds}
        )


def _outputs(arguments: Namespace) -> list[Path]:
    """The table and the report, in a folder that now exists."""
    folder = Path(arguments.output)
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"Cannot make the folder {folder}: {error.strerror}.") from None
    outputs = [folder / "metrics.csv", folder / "report.html"]
    for output in outputs:
        io.check_output(output, [*arguments.files, *named_files(arguments)], [output.suffix])
    return outputs


def _add_file(arguments: Namespace, study: Study, path: Path, name: str) -> io.Scan:
    scan = io.load(path, **reading_options(arguments))
    for warning in scan.warnings:
        warn(f"{name}: {warning}")
    slice_index, notes = chosen_slice(arguments, scan), [*scan.warnings, *scan.notes]
    if len(scan.kspace) > 1:
        notes.append(f"Slice {slice_index} of {len(scan.kspace)}.")
    with_progress_bar(split_readout(scan))
    with_progress_bar(study.add_scan(name, scan, slice_index, notes))
    return scan


def _write_table(path: Path, study: Study) -> None:
    write_csv(path, (row for comparison in study.comparisons for row in comparison.rows))


def _add_files(arguments: Namespace, study: Study, table: Path) -> tuple[dict[str, io.Scan], list[str]]:
    """Gives the volumes whose projections are to be scored, and why any scan failed."""
    files, volumes, failures = [*dict.fromkeys(arguments.files)], {}, []
    names = Counter(path.name for path in files)
    for path in files:
        name = path.name if names[path.name] == 1 else str(path)
        try:
            scan = _add_file(arguments, study, path, name)
            if arguments.angiogram and len(scan.kspace) > 1:
                region_of(arguments, scan)  # a bad region is this scan's failure
                volumes[name] = scan
        except InputError as error:
            failures.append(str(error) if path.name in str(error) else f"{name}: {error}")
            print(f"napari-pvdamp: {failures[-1]}", file=sys.stderr)
        if study.comparisons:  # so that an interrupted study keeps the scans that it finished
            _write_table(table, study)
    return volumes, failures


def _facts(design: Design) -> dict[str, str]:
    return {
        "Accelerations": ", ".join(f"{value:g}" for value in design.accelerations or ACCELERATIONS),
        "Mask seeds": ", ".join(map(str, design.seeds)),
        "Masks": f"Bernoulli, polynomial density, {design.calibration} x {design.calibration} full centre",
        "Coils": ", ".join(f"{name} = {value}" for name, value in asdict(design.coils).items()),
        "Simulated noise": f"{design.noise_kind}, with the masks' seeds" if design.snrs else "",
    }


def _warn_once_each(study: Study) -> None:
    texts = (
        f"{comparison.scan}: {text}"
        for comparison in study.comparisons
        for run in comparison.runs
        for text in run.result.warnings
    )
    for text in dict.fromkeys(texts):
        warn(text)


def run(arguments: Namespace) -> int:
    study = Study(_design(arguments))
    table, page = _outputs(arguments)
    volumes, failures = _add_files(arguments, study, table)
    if not study.comparisons:
        return 2
    with_progress_bar(study.share_weight())
    for comparison in study.comparisons:
        if comparison.scan in volumes and comparison.runs[0].reference is not None:
            _add_projections(arguments, study.design, volumes[comparison.scan], comparison)
    _write_table(table, study)
    with_progress_bar(write_report(page, study.comparisons, _facts(study.design), failures))
    _warn_once_each(study)
    print(f"Wrote {table} and {page}")
    return 2 if failures else 0
