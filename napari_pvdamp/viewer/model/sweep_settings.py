"""The settings that the window can sweep, and the plans at their values."""

import re
from collections.abc import Callable, Generator, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

from napari_pvdamp.analysis.sweep import SweepPoint, sweep
from napari_pvdamp.errors import InputError
from napari_pvdamp.methods.method_table import Method
from napari_pvdamp.mri.wavelets import wavelet_transform
from napari_pvdamp.pipeline.recipe import MASK_PATTERNS
from napari_pvdamp.progress import Progress
from napari_pvdamp.viewer.model.jobs import problem_of
from napari_pvdamp.viewer.model.mask_draft import MaskDraft
from napari_pvdamp.viewer.model.window_plan import WindowPlan

MAX_VALUES = 12
FRAME_BYTES = 8 * 2**20  # of iterations for each run, since a sweep holds dozens


class Sweepable(NamedTuple):
    label: str
    parse: Callable[[str], Any]
    usual_values: str


def _pattern_named(text: str) -> str:
    patterns = [each.lower().replace("-", " ") for each in MASK_PATTERNS]
    return MASK_PATTERNS[patterns.index(" ".join(text.replace("-", " ").split()))]


SWEEPABLE = {
    "damping": Sweepable("Damping", float, "0.25, 0.5, 0.75, 1"),
    "wavelet": Sweepable("Wavelet", str, "haar, db2, db4, sym8"),
    "levels": Sweepable("Levels", int, "2, 3, 4, 5"),
    "acceleration": Sweepable("Acceleration R", float, "2, 3, 5, 8"),
    "seed": Sweepable("Seed", int, "0, 1, 2, 3"),
    "pattern": Sweepable(
        "Pattern", _pattern_named, "equispaced lines, random lines, variable-density lines, Poisson disc"
    ),
    "steepness": Sweepable("Steepness", float, "0.5, 1, 2, 4"),
    "calibration": Sweepable("Calibration region", int, "8, 16, 24"),
}
_OF_THE_MASK = ("acceleration", "seed", "pattern", "steepness", "calibration")


def parse_values(setting: str, text: str) -> list[Any]:
    label, parse, usual = SWEEPABLE[setting]
    try:
        words = re.split("[,;]" if setting == "pattern" else r"[,;\s]", text.lower())
        values = [*dict.fromkeys(map(parse, filter(str.strip, words)))]
    except ValueError:
        raise InputError(f"{label} takes values such as {usual}, not {text!r}.") from None
    if not 2 <= len(values) <= MAX_VALUES:
        raise InputError(f"A sweep takes 2 to {MAX_VALUES} different values, such as {usual}.")
    return values if isinstance(values[0], str) else sorted(values)


def _draft_at(plan: WindowPlan, setting: str, value: Any) -> MaskDraft:
    draft, loaded = plan.draft, plan.loaded
    assert loaded is not None
    settings = draft.settings.changed(**{setting: value})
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
    recipe = plans[0].draft.settings
    if setting in _OF_THE_MASK and setting not in recipe.reads:
        raise InputError(
            f"The pattern {recipe.pattern!r} has no {SWEEPABLE[setting].label.lower()} to sweep."
        )
    if setting == "seed" and (plans[0].draft.base == 1).all():
        raise InputError("This mask leaves nothing to chance. Set an acceleration above 1 to sweep its seed.")


def sweep_of(
    plans: Sequence[WindowPlan], setting: str, values: Sequence[Any]
) -> Generator[Progress | SweepPoint, None, None]:
    """Run each method's plan at each value, or once if it does not read the setting."""
    cases: dict[Any, list[WindowPlan]] = {}
    for value in values:
        yield Progress("Preparing the sweep", 0)
        own = _plans_at(plans, setting, value)
        pairs = zip(own, cases.get(values[0], own), strict=True)
        cases[value] = [plan if _depends_on(plan.method, setting) else first for plan, first in pairs]
    yield from sweep(cases, problem_of, FRAME_BYTES)
