"""Names for runs that stand side by side. Each says what sets its run apart."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, Protocol

from napari_pvdamp.methods.method_table import Method
from napari_pvdamp.methods.settings import SETTINGS, Settings
from napari_pvdamp.pipeline.plan import Plan

_DEFAULT_WORDS = {
    "noise": "no added noise",
    "coils": "default coils",
    "sets": "default map sets",
    "prewhiten": "default whitening",
    "repair": "repaired",
    "delays": "default delays",
    "drawing": "no drawing",
    "reference": "default reference",
    "maps": "default maps",
    "noise_covariance": "default covariance",
}
# Only these are worth a word where another run has nothing of the kind. The rest are details of one of them.
_KINDS_OF_MASK = ("acceleration", "source", "mask", "density")


class Labelled(Protocol):
    @property
    def method(self) -> Method: ...

    @property
    def settings(self) -> Settings: ...

    @property
    def conditions(self) -> Mapping[str, str]: ...

    @property
    def has_reference(self) -> bool: ...

    @property
    def is_on_grid(self) -> bool: ...

    @property
    def weight(self) -> float | None: ...


def settings_read(method: Method, settings: Settings) -> dict[str, Any]:
    return {name: getattr(settings, name) for name in SETTINGS if name in method.reads}


def setting_word(name: str, value: object) -> str:
    form = SETTINGS[name]
    return form["default_word"] if value is None else form.get("word", "{}").format(value)


def _words(method: Method, settings: Settings, conditions: Mapping[str, str]) -> dict[str, str]:
    words = {name: setting_word(name, value) for name, value in settings_read(method, settings).items()}
    everyones = dict.fromkeys(("maps", "noise_covariance", "drawing", "reference"), "") if conditions else {}
    return words | {
        key: word or _DEFAULT_WORDS.get(key, "") for key, word in {**everyones, **conditions}.items()
    }


def _differing(own: Mapping[str, str], others: Sequence[Mapping[str, str]]) -> dict[str, str]:
    def differs(key: str, other: Mapping[str, str]) -> bool:
        return other[key] != own[key] if key in other else key in _KINDS_OF_MASK

    return {key: word for key, word in own.items() if word and any(differs(key, other) for other in others)}


def labels_of(runs: Sequence[Labelled], reword: Callable[[str], str] = str) -> list[str]:
    all_words = [_words(run.method, run.settings, run.conditions) for run in runs]
    labels = []
    for run, words in zip(runs, all_words, strict=True):
        differing = _differing(words, all_words)
        differing.pop("weight", None)  # the λ that was used is always named
        said = [] if run.weight is None else [setting_word("weight", run.weight)]
        users = {name: words[name] for name in run.method.reads if callable(getattr(run.settings, name))}
        said += map(reword, (users | differing).values())
        title = run.method.title(run.has_reference, run.is_on_grid)
        labels.append(f"{title} · {', '.join(said)}" if said else title)
    return labels


def distinguishing_words(run: Labelled, others: Sequence[Labelled]) -> list[str]:
    all_words = [_words(other.method, other.settings, other.conditions) for other in others]
    return [*_differing(_words(run.method, run.settings, run.conditions), all_words).values()]


def changes_between(run: Labelled, plan: Plan) -> list[str]:
    """How the same method under this plan would differ from `run`. It is empty if in nothing."""
    words = _words(run.method, plan.settings, plan.conditions)
    changes = _differing(words, [_words(run.method, run.settings, run.conditions)])
    # Two numbers can round to one word.
    before, after = (settings_read(run.method, each) for each in (run.settings, plan.settings))
    changes |= {name: words[name] for name in after if after[name] != before[name]}
    if not changes and run.conditions != plan.conditions:
        return ["another mask"]
    return [*changes.values()]
