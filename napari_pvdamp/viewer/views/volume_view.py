"""The Volume view: each method's slice over its projection, beside the reference's."""

from functools import partial

import numpy as np

from napari_pvdamp.analysis.labels import setting_word
from napari_pvdamp.viewer.canvas.cells import Cell, Columns, Scale, error_scale
from napari_pvdamp.viewer.model.results import Results
from napari_pvdamp.viewer.model.shown import predicted_text, score_text
from napari_pvdamp.viewer.model.volume_work import VolumeWork


def made_with(work: VolumeWork) -> str:
    """A volume outlives many changes of the controls, so it always says what made it."""
    words = [f"R = {work.acceleration:.2f}"] if work.acceleration else []
    if "wavelet" in work.method.reads:
        words.append(setting_word("wavelet", work.settings.wavelet))
    if work.mask_per_frame:
        words.append("shots vary" if work.plan.draft.off_grid else "masks vary")
    return ", ".join(filter(None, (*words, work.conditions["noise"])))


def _reference_column(results: Results, work: VolumeWork, scale: Scale) -> list[Cell | None]:
    display, words = work.display, work.plan.reference_words
    differ = any(other.plan.reference_words != words for other in results.volumes.values())
    cell = partial(Cell, scale=scale, remark=", ".join(words) if differ else "")
    index, version = results.slice_index, display.refresh()
    return [
        cell("reference slice", "Reference slice", (version, index), partial(display.reference_slice, index)),
        cell("projection", "Projection: Reference", (version,), display.projections["reference"].copy),
    ]


def _method_column(results: Results, work: VolumeWork, label: str, scale: Scale) -> list[Cell | None]:
    display, done, method = work.display, work.volume.done, work.method.name
    cell = partial(
        Cell,
        sources=(display.refresh(),),
        scale=scale,
        colour=work.method.colour,
        volume=method,
        plan=work.plan,
        caption=work.plan.describe(work.acceleration, is_volume=True),
    )
    name, scores = work.method.label_for(work.is_on_grid), score_text(work.metrics, work.volume.facts)
    progress = f"slice {results.slice_index}" if done.all() else f"{done.sum()} of {done.size} done"
    figures = "SSIM {ssim:.3f}, HFEN {hfen:.4f}".format(**work.metrics) if "ssim" in work.metrics else ""
    column: list[Cell | None] = [
        cell(
            f"volume {method}",
            f"Volume: {label}",
            make=display.magnitude.view,
            short_name=f"{name} volume",
            values=work.volume.arrays["image"],
            score=progress if results.display.angiogram or not scores else f"all: {scores}",
            remark=made_with(work),
        ),
        cell(
            f"projection {method}",
            f"Projection: {label}",
            make=display.projections["image"].copy,
            short_name=f"Projection: {name}",
            score=scores if results.display.angiogram else "",
            remark=figures and (f"vessel {figures}" if results.display.angiogram else f"volume: {figures}"),
        ),
    ]
    if (std := work.error_std) is not None and (results.display.predict or not work.has_reference):
        column.append(
            cell(
                f"volume prediction {method}",
                f"Volume prediction: {label}",
                sources=(std,),
                make=partial(np.nan_to_num, std),
                scale=error_scale(work.plan.brightness),
                short_name=f"Volume prediction: {name}",
                title="Predicted error",
                score=predicted_text(work.metrics.get("predicted_nmse_db"), work.volume.facts),
            )
        )
    return column


def volume(results: Results) -> Columns:
    if not (volumes := [*results.volumes.values()]):
        return []
    labels = results.labels()
    scale = Scale("magnitude", (0.0, max(work.plan.brightness.peak for work in volumes)))
    columns = [_method_column(results, work, labels[work], scale) for work in volumes]
    most_done = max(volumes, key=lambda work: work.volume.done.sum())
    if most_done.has_reference:
        columns.insert(0, _reference_column(results, most_done, scale))
    return columns
