"""`napari-pvdamp compare`."""

from argparse import Namespace
from functools import partial
from pathlib import Path

from napari_pvdamp import io
from napari_pvdamp.analysis.studies import tables
from napari_pvdamp.analysis.studies.design import SNRS, Design, SavedResults, sources_of
from napari_pvdamp.analysis.studies.protocols import PROTOCOLS
from napari_pvdamp.analysis.studies.writing import OUTPUTS, run_study, table_of
from napari_pvdamp.commands import INCOMPLETE
from napari_pvdamp.commands.common import (
    input_files,
    named_files,
    read_input,
    reading_options,
    region_of,
    report_failure,
    simulation_of,
    warn,
)
from napari_pvdamp.commands.running import masks_of, prepare_solvers, settings_of, with_progress_bar
from napari_pvdamp.io.options import file_and_variable
from napari_pvdamp.io.series import as_frames
from napari_pvdamp.methods.method_table import methods_named
from napari_pvdamp.mri.checks import MAX_SEEDS, real_number, whole_number


def _saved_results(text: str) -> SavedResults:
    label, where = text.split("=", 1) if "=" in text else (Path(text).stem, text)
    return SavedResults(label.strip() or "image", *file_and_variable(where))


def _design(arguments: Namespace) -> Design:
    protocol, named = PROTOCOLS[arguments.protocol], [*dict.fromkeys(arguments.methods or ())]
    methods = methods_named(named) or protocol.methods
    by_flag = {text: method.name for text, method in zip(named, methods, strict=False)}
    return Design(
        *settings_of(arguments),
        methods=methods,
        protocol=protocol,
        accelerations=arguments.acceleration and (*dict.fromkeys(arguments.acceleration),),
        seeds=tuple(
            range(arguments.seed, arguments.seed + whole_number(arguments.seeds, "--seeds", 1, MAX_SEEDS))
        ),
        masks=masks_of(arguments),
        slices=arguments.slice,
        saved=(*map(_saved_results, arguments.image),),
        baseline=by_flag.get(arguments.baseline, arguments.baseline),
        validate=arguments.validate,
        joint=arguments.joint is not False,
        iterations_shown=tuple(arguments.show_iterations),
        snrs=()
        if arguments.snr is None
        else tuple(real_number(snr, "The SNR") for snr in arguments.snr) or SNRS,
        noise_kind=arguments.noise,
        angiogram_region=partial(region_of, arguments) if arguments.angiogram else None,
    )


def run(arguments: Namespace) -> int:
    def read(path: Path) -> io.Scan:
        scan = read_input(arguments, path)
        return as_frames(scan) if arguments.joint else scan

    prepare_solvers()
    design, reading = (
        _design(arguments),
        (reading_options(arguments), simulation_of(arguments), arguments.joint),
    )
    sources = sources_of(input_files(arguments), read, repr(reading))
    sources = [each._replace(name=each.name + " (simulated)" * arguments.simulate) for each in sources]
    work = run_study(
        design, sources, arguments.output, arguments.workers, arguments.scheduler, named_files(arguments)
    )
    try:
        study = with_progress_bar(work)
    except KeyboardInterrupt as stop:
        stop.args = ("Run the same command to resume.",) * bool(sources[1:] or design.takes_every_slice)
        raise
    for failure in study.failures:
        report_failure(failure, failure.reason.details)
    if not study.kept:
        return 2
    for text in dict.fromkeys(study.warnings):
        warn(text)
    if study.resumed:
        print(f"Resumed: {study.resumed} of {len(study.kept)} results were already there.")
    if (table := table_of(study)).rows:
        print(tables.plain(table))
    print(f"Wrote {', '.join(OUTPUTS)} in {arguments.output}")
    lacking = {row["scan"] for row in study.rows if row["failed_slices"]}
    return 2 if any(each.scan not in lacking for each in study.failures) else INCOMPLETE if lacking else 0
