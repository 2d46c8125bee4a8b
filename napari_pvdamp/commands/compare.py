"""`napari-pvdamp compare`."""

import sys
from argparse import Namespace
from collections import Counter
from dataclasses import asdict, replace
from pathlib import Path

from napari_pvdamp import io
from napari_pvdamp.analysis.entries import Entry, Row, csv_text, row_of
from napari_pvdamp.analysis.report import report_page
from napari_pvdamp.analysis.study import SNRS, Comparison, Design, Study
from napari_pvdamp.commands import INCOMPLETE
from napari_pvdamp.commands.common import chosen_slice, named_files, read_input, region_of, warn
from napari_pvdamp.commands.running import recipe_of, settings_of, with_progress_bar
from napari_pvdamp.errors import InputError
from napari_pvdamp.io.images.image_files import read_images
from napari_pvdamp.io.images.image_stack import ImageStack
from napari_pvdamp.io.options import file_and_variable
from napari_pvdamp.io.series import as_frames
from napari_pvdamp.methods.method_table import FISTA, METHODS, methods_named
from napari_pvdamp.mri.checks import real_number, whole_number
from napari_pvdamp.mri.metrics import projection
from napari_pvdamp.pipeline.calibration.slices import split_readout
from napari_pvdamp.pipeline.run import Run
from napari_pvdamp.pipeline.volumes.volume import Volume


def _design(arguments: Namespace) -> Design:
    asked = arguments.acceleration
    return Design(
        *settings_of(arguments),
        methods=methods_named(dict.fromkeys(arguments.methods or METHODS)),
        accelerations=asked
        and tuple(dict.fromkeys(real_number(value, "The acceleration", 1) for value in asked)),
        seeds=tuple(range(arguments.seed, arguments.seed + whole_number(arguments.seeds, "--seeds", 1))),
        recipe=recipe_of(arguments),
        iterations_shown=tuple(arguments.show_iterations),
        snrs=()
        if arguments.snr is None
        else tuple(real_number(snr, "The SNR") for snr in arguments.snr) or SNRS,
        noise_kind=arguments.noise,
        validate=arguments.validate,
        joint=arguments.joint is not False,
        mask_per_frame=arguments.mask_per_frame,
    )


def _images(arguments: Namespace) -> list[tuple[str, ImageStack]]:
    """Those of --image, each with its label. They are of one scan under one mask."""
    if arguments.image and (
        len(arguments.files) > 1 or len(arguments.acceleration or ()) > 1 or arguments.seeds > 1
    ):
        raise InputError("An --image is of one scan under one mask. Give one file, acceleration and seed.")
    named = (text.split("=", 1) if "=" in text else (Path(text).stem, text) for text in arguments.image)
    return [(label.strip() or "image", read_images(*file_and_variable(text))) for label, text in named]


def _whole_volume(arguments: Namespace, scan: io.Scan, run: Run) -> Run:
    """A run's method on every slice. A FISTA keeps the λ that it had on the one slice compared."""
    plan = replace(run.plan, scan=scan, validate=False)
    if run.weight is not None:
        plan = replace(plan, method=FISTA, settings=replace(plan.settings, weight=run.weight))
    return with_progress_bar(Volume(plan).fill(arguments.workers, arguments.scheduler)).run()


def _add_projections(arguments: Namespace, scan: io.Scan, comparison: Comparison) -> None:
    """Score each method's projection along the slices. The report shows that of a series' middle frame."""
    region, series = region_of(arguments, scan), scan.series
    rows = dict(zip(comparison.entries, comparison.rows, strict=True))
    for run in (each for each in comparison.runs if each.method.has_code):
        whole = _whole_volume(arguments, scan, run)
        assert whole.reference is not None
        reference, shown = series.shaped(whole.reference), ... if series.is_single else series.frames // 2
        comparison.projections["Reference"] = projection(reference[shown], region)
        for entry in (each for each in rows if each.run is run):
            projected = Entry(whole, entry.output, entry.label, region=region, as_angiogram=True)
            comparison.projections[entry.label] = projection(series.shaped(projected.image)[shown], region)
            kept = {
                name: rows[entry][name] for name in ("acceleration", "method", "uses_reference", "map_sets")
            }
            comparison.projection_rows.append(row_of(projected, comparison.scan, slice="all", **kept))


def _outputs(arguments: Namespace) -> list[Path]:
    """Name the table, the report and the table so far, in a folder that now exists."""
    folder = Path(arguments.output)
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"Cannot make the folder {folder}: {error.strerror}.") from None
    outputs = [folder / "metrics.csv", folder / "report.html", folder / "metrics.partial.csv"]
    for output in outputs:
        io.check_output(output, [*arguments.files, *named_files(arguments)], [output.suffix])
    return outputs


def _add_file(arguments: Namespace, study: Study, path: Path, name: str) -> io.Scan:
    scan = read_input(arguments, path)
    scan = as_frames(scan) if arguments.joint else scan
    for warning in scan.warnings:
        warn(f"{name}: {warning}")
    slice_index, notes = chosen_slice(arguments, scan), [*scan.warnings, *scan.notes]
    if scan.series.slices > 1:
        notes.append(f"Slice {slice_index} of {scan.series.slices}.")
    elif arguments.angiogram:
        warn(f"{name}: it has one slice, so --angiogram has nothing to project.")
    if not scan.series.is_single:
        notes.append(f"The scores are of all {scan.series.frames} values of {scan.series.name}.")
    with_progress_bar(split_readout(scan))
    with_progress_bar(study.add_scan(name + " (simulated)" * arguments.simulate, scan, slice_index, notes))
    return scan


def _rows(study: Study) -> list[Row]:
    return [row for comparison in study.comparisons for row in comparison.rows]


def _add_files(arguments: Namespace, study: Study, so_far: Path) -> tuple[dict[str, io.Scan], list[str]]:
    """Gives the volumes whose projections are to be scored, and why any scan failed."""
    files, volumes, failures = [*dict.fromkeys(arguments.files)], {}, []
    names = Counter(path.name for path in files)
    for path in files:
        name = path.name if names[path.name] == 1 else str(path)
        try:
            scan = _add_file(arguments, study, path, name)
            if arguments.angiogram and scan.series.slices > 1:
                region_of(arguments, scan)  # a bad region is this scan's failure
                volumes[study.comparisons[-1].scan] = scan
        except InputError as error:
            failures.append(str(error) if path.name in str(error) else f"{name}: {error}")
            print(f"napari-pvdamp: {failures[-1]}", file=sys.stderr)
        if study.comparisons:  # so that an interrupted study keeps the scans that it finished
            io.write_texts({so_far: csv_text(_rows(study))})
    return volumes, failures


def _facts(design: Design) -> dict[str, str]:
    return {
        "Accelerations": ", ".join(f"{value:g}" for value in design.accelerations_tried if value),
        "Mask seeds": ", ".join(map(str, design.seeds)),
        "Masks": ", ".join(
            word for word in design.recipe.words().values() if not word.startswith(("R=", "seed"))
        ),
        "Coils": ", ".join(f"{name} = {value}" for name, value in asdict(design.coils).items()),
        "Simulated noise": f"{design.noise_kind}, with the masks' seeds" if design.snrs else "",
    }


def _warn_once_each(study: Study, methods_were_named: bool) -> None:
    texts = [
        f"{comparison.scan}: {text}"
        for comparison in study.comparisons
        for run in comparison.runs
        for text in run.result.warnings
    ]
    if methods_were_named:
        texts += [f"{each.scan}: {each.skipped}" for each in study.comparisons if each.skipped]
    for text in dict.fromkeys(texts):
        warn(text)


def run(arguments: Namespace) -> int:
    study, images = Study(_design(arguments)), _images(arguments)
    table, page, so_far = _outputs(arguments)
    volumes, failures = _add_files(arguments, study, so_far)
    if not study.comparisons:
        return 2
    with_progress_bar(study.share_weight())
    for label, stack in images:
        study.add_image(label, stack)
    for error in study.failures:
        print(f"{getattr(error, 'details', '')}napari-pvdamp: {error}", file=sys.stderr)
        failures.append(str(error))
    for comparison in study.comparisons:
        if comparison.scan in volumes and comparison.runs[0].reference is not None:
            _add_projections(arguments, volumes[comparison.scan], comparison)
    report, rows = (
        with_progress_bar(report_page(study.comparisons, _facts(study.design), failures)),
        _rows(study),
    )
    io.write_texts({table: csv_text(rows), page: report}, stale=[so_far])
    _warn_once_each(study, arguments.methods is not None)
    print(f"Wrote {table} and {page}")
    return 2 if failures else INCOMPLETE if any(row["failed_slices"] for row in rows) else 0
