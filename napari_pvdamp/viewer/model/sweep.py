"""One setting at several values, for several methods."""

from collections.abc import Callable, Generator, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

from napari_pvdamp.errors import InputError
from napari_pvdamp.methods.method_table import METHODS
from napari_pvdamp.methods.settings import Settings
from napari_pvdamp.mri.wavelets import wavelet_transform
from napari_pvdamp.pipeline.run import record, validated
from napari_pvdamp.progress import Progress, relay
from napari_pvdamp.viewer.model.inputs import Inputs, ViewerRun
from napari_pvdamp.viewer.model.jobs import problem_of, reporter
from napari_pvdamp.viewer.model.mask_draft import MaskDraft
from napari_pvdamp.viewer.model.results import SweepPoint

MOST_VALUES = 12
_FRAME_BYTES = 8 * 2**20  # of iterations for each run, since a sweep holds dozens


class Sweepable(NamedTuple):
    label: str
    parse: Callable[[str], Any]
    usual_values: str


SWEEPABLE = {
    "damping": Sweepable("Damping", float, "0.25, 0.5, 0.75, 1"),
    "wavelet": Sweepable("Wavelet", str, "haar, db2, db4, sym8"),
    "levels": Sweepable("Levels", int, "2, 3, 4, 5"),
    "acceleration": Sweepable("Acceleration R", float, "2, 3, 5, 8"),
    "seed": Sweepable("Seed", int, "0, 1, 2, 3"),
}
_OF_THE_MASK = ("acceleration", "seed")


def parse_values(setting: str, text: str) -> list[Any]:
    label, parse, usual = SWEEPABLE[setting]
    try:
        values = [*dict.fromkeys(map(parse, text.lower().replace(",", " ").replace(";", " ").split()))]
    except ValueError:
        raise InputError(f"{label} takes values such as {usual}, not {text!r}.") from None
    if not 2 <= len(values) <= MOST_VALUES:
        raise InputError(f"A sweep takes 2 to {MOST_VALUES} different values, such as {usual}.")
    return values if parse is str else sorted(values)


def _draft_at(inputs: Inputs, setting: str, value: Any) -> MaskDraft:
    draft, loaded = inputs.draft, inputs.loaded
    assert loaded is not None
    settings = replace(draft.settings, **{setting: value})
    if setting == "seed" and not draft.is_generated:
        return draft.redrawn(settings)
    return MaskDraft.generate(loaded.acquired.region, loaded.acquired.centre, settings).with_paint_of(draft)


def _cases(
    inputs: Inputs, methods: Sequence[Settings], setting: str, values: Sequence[Any]
) -> Generator[Progress, None, list[tuple[Any, Inputs, Sequence[Settings]]]]:
    """A value that is impossible is refused before anything runs."""
    cases: list[tuple[Any, Inputs, Sequence[Settings]]] = []
    for value in values:
        yield Progress("Preparing the sweep", 0)
        if setting in _OF_THE_MASK:
            cases.append((value, replace(inputs, draft=_draft_at(inputs, setting, value)), methods))
            continue
        changed = [replace(settings, **{setting: value}) for settings in methods]
        shape = inputs.draft.base.shape
        wavelet_transform(shape, changed[0].wavelet, changed[0].levels_for(shape))
        cases.append((value, replace(inputs), changed))  # inputs of its own group its runs among the recent
    return cases


def _depends_on(method: str, setting: str) -> bool:
    return setting in (*_OF_THE_MASK, *METHODS[method].settings)


def check_sweep(inputs: Inputs, methods: Sequence[Settings], setting: str) -> None:
    if not any(_depends_on(settings.method, setting) for settings in methods):
        raise InputError(
            f"No ticked method reads {SWEEPABLE[setting].label}. Tick one that does, such as P-VDAMP."
        )
    if setting == "seed" and (inputs.draft.base == 1).all():
        raise InputError("This mask leaves nothing to chance. Set an acceleration above 1 to sweep its seed.")


def sweep(
    inputs: Inputs, methods: Sequence[Settings], setting: str, values: Sequence[Any]
) -> Generator[Progress | SweepPoint, None, None]:
    """A method that does not read the setting runs once. With no reference, each run's error is predicted."""
    cases = yield from _cases(inputs, methods, setting, values)
    unchanging: dict[str, ViewerRun] = {}
    for done, (value, its_inputs, its_methods) in enumerate(cases):
        problem = problem_of(its_inputs)
        for number, settings in enumerate(its_methods):
            if (run := unchanging.get(settings.method)) is None:
                label = f"Sweep {done + 1} of {len(cases)}, {METHODS[settings.method].label}"
                report = reporter(label, done * len(methods) + number, len(cases) * len(methods))
                steps = record(problem, settings, its_inputs.conditions, inputs.slice_index, _FRAME_BYTES)
                run = ViewerRun.of((yield from relay(steps, report)), its_inputs)
                if not run.has_reference:
                    run = yield from relay(validated(run), report)
            if not _depends_on(settings.method, setting):
                unchanging[settings.method] = run
            yield SweepPoint(value, run)
