"""Running a study of a data set, and opening one of its slices."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from napari_pvdamp.analysis.entries import Row
from napari_pvdamp.analysis.studies.design import Design, checked_slice, sources_of
from napari_pvdamp.analysis.studies.study import StudyRun
from napari_pvdamp.analysis.studies.writing import run_study
from napari_pvdamp.errors import InputError
from napari_pvdamp.io import load
from napari_pvdamp.io.formats import scans_in
from napari_pvdamp.viewer.actions.controller import Controller, action
from napari_pvdamp.viewer.actions.runner import Work
from napari_pvdamp.viewer.model import jobs
from napari_pvdamp.viewer.model.mask_draft import MaskDraft
from napari_pvdamp.viewer.model.state import State
from napari_pvdamp.viewer.model.window_plan import ScanData, Source


@action
def start_study(controller: Controller, design: Design, paths: Sequence[Path], folder: Path) -> None:
    def finished(study: StudyRun) -> None:
        if not study.kept:
            raise InputError(f"No scan gave a result. {' '.join(map(str, study.failures[:1]))}")
        controller.study = study
        controller.show_message(f"Wrote the study's tables and report in {folder.name}.")

    controller.runner.start(
        State.STUDYING, run_study(design, sources_of(scans_in(paths), load), folder), finished
    )


@action
def open_slice(controller: Controller, study: StudyRun, row: Row) -> None:
    """Compare a row's method with the baseline on its slice, under its mask. A volume gives its middle."""
    design, before = study.design, controller.workspace
    path = next(source.path for source in study.sources if source.name == row["scan"])
    assert path is not None
    offered = {method.name: method for method in design.methods}
    names = dict.fromkeys((design.baseline_name, str(row["method"]).removesuffix("-unbiased")))
    methods = [offered[name] for name in names if name in offered]

    def work() -> Work:
        data = yield from jobs.open_file(source)
        assert isinstance(data, ScanData)
        workspace = replace(
            before.for_scan(data), settings=design.settings, coil_options=design.plan_for(data.scan).coils
        )
        workspace.results.go_to_slice(
            checked_slice(None if row["slice"] is None else int(row["slice"]), data.scan)
        )
        for acceleration, seed, undersampling in design.undersamplings(data.scan):
            arrays = undersampling.of_frame(0).arrays
            if arrays and seed == row["seed"] and acceleration in (None, row["acceleration"]):
                recipe = replace(workspace.mask_settings, acceleration=float(row["acceleration"] or 1))
                workspace.draft = MaskDraft.of(
                    arrays["density"], {"source": "the study's mask"}, recipe, arrays["mask"]
                )
        workspace.methods = (*(method.name for method in methods if method.name in workspace.offered),)
        return workspace

    controller.open_with(work(), source := Source(path))
    controller.status = replace(controller.status, waiting=dict.fromkeys(methods, False))
