"""Results as files."""

from functools import partial
from pathlib import Path

import numpy as np

from napari_pvdamp import io
from napari_pvdamp.analysis.table import row_of, write_csv
from napari_pvdamp.errors import InputError
from napari_pvdamp.pipeline.result import arrays_of
from napari_pvdamp.viewer.controller import Controller
from napari_pvdamp.viewer.file_actions import check_target, scan_in_hand, write
from napari_pvdamp.viewer.runner import Work, call


def save_result(controller: Controller, path: Path) -> None:
    workspace, scan = controller.workspace, scan_in_hand(controller)
    if workspace.display.view == "volume" and workspace.volumes:
        method = workspace.selected[0].method if workspace.selected else ""
        arrays = dict(workspace.volumes.get(method, [*workspace.volumes.values()][-1]).volume.arrays)
    elif workspace.selected and (run := workspace.selected_run):
        arrays = arrays_of(run.result) | {"image": run.outputs[workspace.selected[1]]}
        arrays |= {"mask": run.mask, "density": run.density}
        if run.result.validation:
            arrays["validation_nmse_db"] = np.array(run.result.validation.nmse_db)
    else:
        raise InputError("There is no result to save yet. Press Run.")
    check_target(controller, path)
    image = arrays.pop("image")
    write(
        controller,
        path,
        call(
            "Saving",
            partial(
                io.save_image,
                path,
                image,
                voxel_size=scan.voxel_size,
                affine=workspace.affine_of(image),
                extras=arrays,
            ),
        ),
    )


def export_table(controller: Controller, path: Path) -> None:
    workspace, scan = controller.workspace, scan_in_hand(controller)
    check_target(controller, path, (".csv",))
    over = "image" if workspace.region is None else "drawn region"
    rows = [
        row_of(entry, scan.name, {}, scored_over=over) | workspace.metrics(choice)
        for choice, entry in workspace.entries().items()
    ]
    write(controller, path, call("Saving", partial(write_csv, path, rows)))


def export_report(controller: Controller, path: Path) -> None:
    workspace, scan = controller.workspace, scan_in_hand(controller)
    check_target(controller, path, (".html",))
    entries, frame = [*workspace.entries().values()], workspace.selected_frame
    if not entries or workspace.loaded is None or frame is None:
        raise InputError("There is no result to report yet. Press Run.")
    notes = [*scan.notes, *workspace.loaded.notes]

    def work() -> Work:
        from napari_pvdamp.analysis.report import write_report
        from napari_pvdamp.analysis.study import Comparison

        comparison = Comparison(scan.name, None, None, entries, notes, sorted({0, 3, frame.index}))
        yield from write_report(path, [comparison], {"Slice": entries[0].run.place})

    write(controller, path, work())
