"""`napari-pvdamp design`."""

from argparse import Namespace

from napari_pvdamp import io
from napari_pvdamp.analysis.pattern_search import PatternDesign, PatternSearch, first_candidate
from napari_pvdamp.commands.common import named_files, read_input, warn
from napari_pvdamp.commands.running import prepare_solvers, with_progress_bar
from napari_pvdamp.methods.method_table import method_named
from napari_pvdamp.mri.checks import real_number
from napari_pvdamp.mri.sampling.line_masks import scan_time_text
from napari_pvdamp.pipeline.plan import Plan
from napari_pvdamp.pipeline.recipe import Recipe


def _write(arguments: Namespace, found: PatternDesign) -> None:
    io.save_mask(arguments.output, found.mask, arguments.order)
    for description, score in found.scores.items():
        print(f"{description}: NMSE {score:.2f} dB")
    print("Best:", ", ".join(f"{name} {value}" for name, value in found.settings.items()))
    time = "" if arguments.tr is None else f", {scan_time_text(found.mask, arguments.tr)}"
    print(f"Wrote {arguments.output}: R = {found.mask.size / found.mask.sum():.2f}{time}")


def run(arguments: Namespace) -> int:
    prepare_solvers()
    method = method_named(arguments.method)
    real_number(arguments.tr or 0, "The repetition time", 0)
    io.check_output(arguments.output, [*arguments.files, *named_files(arguments)], io.MASK_SUFFIXES)
    scans = [read_input(arguments, path) for path in arguments.files]
    for scan in scans:
        io.check_output(arguments.output, scan.origin.files, io.MASK_SUFFIXES)
        for warning in scan.warnings:
            warn(f"{scan.name}: {warning}")
    given = {
        name: value
        for name in ("axis", "partial_fourier", "calibration")
        if (value := getattr(arguments, name)) is not None
    }
    recipe = Recipe(arguments.acceleration, **{"axis": scans[0].line_axis, **given})
    search = PatternSearch([Plan(scan, method) for scan in scans], first_candidate(recipe, arguments.kind))
    try:
        with_progress_bar(search.run())
    except KeyboardInterrupt:
        if found := search.found:
            _write(arguments, found)
        raise KeyboardInterrupt("That is the best so far." if found else "") from None
    assert search.found is not None
    _write(arguments, search.found)
    print(search.verdict)
    return 0
