"""The one table of views."""

from collections.abc import Callable
from typing import NamedTuple

from napari_pvdamp.viewer.model.results import Results
from napari_pvdamp.viewer.model.workspace import Workspace
from napari_pvdamp.viewer.views import comparison_views, next_run
from napari_pvdamp.viewer.views.cells import Columns
from napari_pvdamp.viewer.views.series_view import series
from napari_pvdamp.viewer.views.state_evolution_view import state_evolution
from napari_pvdamp.viewer.views.volume_view import volume


class View(NamedTuple):
    title: str
    arrange: Callable[[Workspace], Columns]
    meaning: str
    when_empty: str = ""
    stacks_on: tuple[str, ...] = ()  # keys: stacked, it shows the cells like this one, or else like its last


def _of_results(
    arrange: Callable[[Results], Columns], view: str = "compare"
) -> Callable[[Workspace], Columns]:
    return lambda workspace: arrange(workspace.results.seen_in(view))


def _compare(workspace: Workspace) -> Columns:
    return _of_results(comparison_views.compare)(workspace) or next_run.before_any_result(workspace)


def _all_slices(shown: Results) -> Columns:
    return volume(shown) if shown.series.is_single else series(shown)


_TWO_NEEDED = "Run two methods first, or one on a scan with a reference."
VIEWS = {
    "sampling": View(
        "Sampling",
        next_run.sampling,
        "The next run's density and mask, and their zero-filled image.",
        stacks_on=("mask", "trajectory"),
    ),
    "compare": View("Compare", _compare, "Each method on one grey scale, with its error beneath."),
    "state": View(
        "State evolution",
        _of_results(state_evolution, "state"),
        "The true aliasing beside the model √τ.",
        "Press Run, then select a result.",
        ("sqrt tau",),
    ),
    "flicker": View(
        "Flicker (F)",
        _of_results(comparison_views.flicker),
        "Swap between two results with the F key.",
        _TWO_NEEDED,
    ),
    "wipe": View(
        "Wipe",
        _of_results(comparison_views.wipe),
        "Two results either side of a line that you drag.",
        _TWO_NEEDED,
    ),
    "difference": View(
        "Difference",
        _of_results(comparison_views.difference),
        "Two results and their difference.",
        _TWO_NEEDED,
    ),
    "coils": View(
        "Coils and maps", next_run.coils, "Each coil's image and sensitivity, after any compression."
    ),
    "volume": View(
        "All slices or frames",
        _of_results(_all_slices),
        "All slices and their projection, or all frames.",
        "Press All slices or All frames first.",
    ),
}
VIEWS_OF_ITERATIONS = ("compare", "state", "flicker")
