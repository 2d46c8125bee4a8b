"""The paper's figure of state evolution: a row for each iteration."""

from collections.abc import Callable, Iterable, Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from napari_pvdamp.analysis import state_evolution as evolution
from napari_pvdamp.analysis.chart_figure import as_picture
from napari_pvdamp.analysis.state_evolution import Aliasing
from napari_pvdamp.analysis.verdict import figures_text
from napari_pvdamp.pipeline.history import Frame
from napari_pvdamp.pipeline.result import calibration_note
from napari_pvdamp.pipeline.run import Run

# In inches. The layout is fixed, as finding it would take longer than the drawing.
_PANEL, _PITCH = 2.2, (3.15, 2.95)
_BAR = (1.03, 0.1, 0.04, 0.8)


def frames_nearest(run: Run, iterations: Iterable[float]) -> list[Frame]:
    """The kept frames with an aliasing that are nearest to these iterations, each once and in order."""
    return [*dict.fromkeys(filter(None, map(run.history.aliased_nearest, sorted(iterations))))]


def evolution_caption(run: Run) -> str:
    note = calibration_note(run.method, run.settings) if run.result.tau is not None else ""
    return f"{evolution.WHAT_TAU_IS} {note}".strip() + " First set of maps." * (run.map_sets > 1)


def _pyramid(axes: Axes, run: Run, values: np.ndarray, title: str, top: float, bar: str = "") -> None:
    colours = "viridis" if bar == "ratio" else "inferno"
    picture = axes.imshow(run.wavelets.to_pyramid(np.abs(values)), cmap=colours, vmin=0, vmax=top)
    as_picture(axes, title)
    if bar:
        scale = axes.figure.colorbar(picture, axes.inset_axes(_BAR), extend="max", format="{x:.2g}")
        scale.set_label(bar, fontsize=8)
        scale.ax.tick_params(labelsize=7)


def _histograms(axes: Axes, aliasing: Aliasing) -> None:
    details, edges = evolution.details(aliasing.wavelets), evolution.HISTOGRAM_EDGES
    values = aliasing.parts(details)
    for name, part in (("real", values[::2]), ("imaginary", values[1::2])):
        if found := evolution.distribution(part):
            axes.stairs(found.heights, edges, label=name)
    axes.plot(edges, evolution.gaussian_density(edges), "k--", linewidth=1, label="N(0, ½)")
    moments = aliasing.moments(details)
    axes.set_title(f"Details: {figures_text(aliasing, moments)}" if moments else "No aliasing", fontsize=9)
    axes.set_xlabel("error / fitted σ" if aliasing.is_fitted else "error / √τ", fontsize=8)
    axes.set_ylabel("density", fontsize=8)
    axes.tick_params(labelsize=7)
    axes.legend(fontsize=7, frameon=False, loc="upper right")


def evolution_figure(
    run: Run, frames: Sequence[Frame], below: Callable[[float], float] = lambda _: 0.1
) -> Figure:
    """Draw the true aliasing, √τ, their ratio and its histograms. With no reference, draw √τ alone.

    `below` gives the inches to leave for a caption, from the figure's width.
    """
    is_known = run.history.truth is not None
    rows, columns = (len(frames), 4) if is_known else (1, len(frames))
    width = _PITCH[0] * columns
    figure = Figure(size := (width, _PITCH[1] * rows + below(width)))
    sides = np.divide(_PANEL, size)
    corners = (
        np.divide((0.1 + x * _PITCH[0], size[1] - 0.3 - _PANEL - y * _PITCH[1]), size)
        for y in range(rows)
        for x in range(columns)
    )
    grid = np.array([figure.add_axes((*corner, *sides)) for corner in corners])
    for frame, row in zip(frames, grid.reshape(len(frames), -1), strict=True):
        aliasing, when = Aliasing.of(run, frame) if is_known else None, run.history.name_of(frame)
        deviation = aliasing.deviation if aliasing else frame.sqrt_tau
        assert deviation is not None
        top = 1.5 * float(np.percentile(deviation, 99)) or 1
        model = "Fitted white model" if aliasing and aliasing.is_fitted else "Model √τ"
        _pyramid(row[int(is_known)], run, deviation, f"{model}, {when}", top, "the image's units")
        if aliasing:
            _pyramid(row[0], run, aliasing.error, f"True aliasing, {when}", top)
            _pyramid(row[2], run, aliasing.normalised, "True over model", 3, "ratio")
            _histograms(row[3], aliasing)
            row[3].set_position(row[3].get_position().translated(0.45 / size[0], 0))
    return figure
