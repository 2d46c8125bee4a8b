"""One setting at several values, for several methods."""

from collections.abc import Callable, Generator, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

from napari_pvdamp.errors import InputError
from napari_pvdamp.methods.method_table import Method
from napari_pvdamp.methods.users_function import UsersFunctionError
from napari_pvdamp.mri.wavelets import wavelet_transform
from napari_pvdamp.pipeline.solving import solve
from napari_pvdamp.pipeline.warm_up import warm_up
from napari_pvdamp.progress import Progress, relay
from napari_pvdamp.viewer.model.jobs import problem_of, reporter
from napari_pvdamp.viewer.model.mask_draft import MaskDraft
from napari_pvdamp.viewer.model.results import SweepPoint
from napari_pvdamp.viewer.model.window_plan import ViewerRun, WindowPlan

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


def _draft_at(plan: WindowPlan, setting: str, value: Any) -> MaskDraft:
    draft, loaded = plan.draft, plan.loaded
    assert loaded is not None
    settings = replace(draft.settings, **{setting: value})
    if setting == "seed" and not draft.is_generated:
        return draft.redrawn(settings)
    return MaskDraft.generate(loaded.acquired.region, loaded.acquired.centre, settings).with_paint_of(draft)


def _plans_at(plans: Sequence[WindowPlan], setting: str, value: Any) -> list[WindowPlan]:
    """Each method's plan at one value. An impossible value is refused."""
    if setting in _OF_THE_MASK:
        draft = _draft_at(plans[0], setting, value)
        changed = [plan.under(draft) for plan in plans]
    else:
        changed = [replace(plan, settings=replace(plan.settings, **{setting: value})) for plan in plans]
        shape, settings = plans[0].scan.image_shape, changed[0].settings
        wavelet_transform(shape, settings.wavelet, settings.levels_for(shape))
    batch = object()
    return [replace(plan, batch=batch) for plan in changed]


def _depends_on(method: Method | None, setting: str) -> bool:
    return setting in _OF_THE_MASK or (method is not None and setting in method.reads)


def check_sweep(plans: Sequence[WindowPlan], setting: str) -> None:
    if not any(_depends_on(plan.method, setting) for plan in plans):
        raise InputError(
            f"No ticked method reads {SWEEPABLE[setting].label}. Tick one that does, such as P-VDAMP."
        )
    if setting == "seed" and (plans[0].draft.base == 1).all():
        raise InputError("This mask leaves nothing to chance. Set an acceleration above 1 to sweep its seed.")


def sweep(
    plans: Sequence[WindowPlan], setting: str, values: Sequence[Any]
) -> Generator[Progress | SweepPoint, None, None]:
    """Run each method's plan at each value, or once if it does not read the setting.

    With no reference, each run's error is predicted.
    """
    cases, failure = [], None
    for value in values:
        yield Progress("Preparing the sweep", 0)
        cases.append(_plans_at(plans, setting, value))
    unchanging: dict[Method, ViewerRun] = {}
    for done, (value, its_plans) in enumerate(zip(values, cases, strict=True)):
        problem = problem_of(its_plans[0])
        for number, plan in enumerate(its_plans):
            assert plan.method is not None
            if (run := unchanging.get(plan.method)) is None:
                label = f"Sweep {done + 1} of {len(cases)}, {plan.method.label}"
                report = reporter(label, done * len(plans) + number, len(cases) * len(plans))
                warm_up(plan.method)
                steps = solve(replace(plan, validate=problem.reference is None), problem, _FRAME_BYTES)
                try:
                    run = yield from relay(steps, report)
                except UsersFunctionError as error:  # the other methods still run
                    failure = failure or error
                    continue
            if not _depends_on(plan.method, setting):
                unchanging[plan.method] = run
            yield SweepPoint(value, run)
    if failure:
        raise failure
