"""Methods as values: what each needs and reads, the built-in ones, and the choice of a default."""

from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import count
from pkgutil import resolve_name
from typing import TYPE_CHECKING, Any, Literal

from napari_pvdamp.errors import NO_REFERENCE, InputError
from napari_pvdamp.methods.settings import PRIORS, Settings
from napari_pvdamp.methods.users_function import UsersFunction, has_code

if TYPE_CHECKING:
    from collections.abc import Generator

    from napari_pvdamp.methods.iterates import Iterate, Outcome, Steps
    from napari_pvdamp.methods.problem import Problem
    from napari_pvdamp.progress import Progress

_NEEDS_GRID = "Its model of the aliasing needs random points on a Cartesian grid."
_USERS_COLOURS = ("#e8566d", "#7b8cff", "#8fb339", "#d98cf0", "#2cc4c9")
_BASIS = ("wavelet", "levels", "max_iterations")
_FISTA = (*_BASIS, "tolerance")
PVDAMP_SETTINGS = ("damping", "damping_mode", "denoiser")  # that it alone reads


@dataclass(frozen=True)
class Method:
    """A way to reconstruct. Code elsewhere asks it what it can do, and not what it is called."""

    name: str  # in the library, on the command line and in files
    label: str
    summary: str
    # Ours is module:name in this folder, imported on use, since `--help` reads the table too.
    function: str | UsersFunction
    reads: tuple[str, ...]  # fields of Settings
    colour: str  # in every plot, title and table
    rank: int = 1  # of its usual quality: 0 for no reconstruction at all, 1 for a baseline
    reference: Literal["never", "if there is one", "always"] = "never"
    models_aliasing: bool = False
    needs_grid: bool = False
    joint_function: str = ""  # like `function`, for all frames of a series at once
    shares_weight: bool = False  # its λ is the mean of those that other runs found against a reference
    plans_its_steps: bool = False  # by its limit, so a lower limit does not give an earlier iterate
    short_label: str = ""  # where there is little room
    off_grid_label: str = ""
    folds: int = 4  # in validation; more are closer to the whole run, and take longer

    def run(self, problem: "Problem", settings: Settings) -> "Steps":
        if self.needs_grid and not problem.sampling.is_on_grid:
            raise InputError(f"{self.label} needs samples on a Cartesian grid, and these are off the grid.")
        if isinstance(self.function, UsersFunction):
            return resolve_name(f"{__package__}.users_method:run_users_method")(self.function, problem)
        return resolve_name(f"{__package__}.{self.function}")(problem, settings)

    def run_jointly(
        self, series: "Problem", settings: Settings
    ) -> "Generator[Iterate | Progress, None, Outcome | None]":
        """Solve all frames together. The outcome is None if they prove to be better solved alone."""
        return resolve_name(f"{__package__}.{self.joint_function}")(series, settings)

    @property
    def is_users(self) -> bool:
        return isinstance(self.function, UsersFunction)

    @property
    def has_code(self) -> bool:
        """False for an image from elsewhere, and for a user's method in saved work."""
        return has_code(self.function)

    def users_functions(self, settings: Settings) -> list[str]:
        """The names of the user's functions that it runs: itself, a denoiser or a prior."""
        chosen = (self.function, *(getattr(settings, name) for name in self.reads))
        return [UsersFunction.of(each).name for each in chosen if callable(each)]

    def runs_users_code(self, settings: Settings) -> bool:
        return bool(self.users_functions(settings))

    @property
    def is_baseline(self) -> bool:
        return self.rank <= 1

    @property
    def place(self) -> int:
        """Where it stands in a list of methods."""
        return [*METHODS].index(self.name) if self.name in METHODS else len(METHODS)

    def obstacle(self, has_reference: bool, is_on_grid: bool) -> str:
        """Why it cannot run on such a scan. It is empty if it can."""
        if not self.has_code:
            return "Its code is not at hand."
        if self.needs_grid and not is_on_grid:
            return _NEEDS_GRID
        return NO_REFERENCE if self.reference == "always" and not has_reference else ""

    def uses_reference(self, has_reference: bool) -> bool:
        return self.reference == "always" or (self.reference == "if there is one" and has_reference)

    def label_for(self, is_on_grid: bool) -> str:
        return self.label if is_on_grid else self.off_grid_label or self.label

    def title(self, has_reference: bool, is_on_grid: bool = True) -> str:
        """The label, with a mark on any result that the true image helped to make."""
        label = self.label_for(is_on_grid)
        return f"{label} (uses reference)" if self.uses_reference(has_reference) else label


# The colours are mostly Okabe and Ito's, which stay apart for colour-blind readers, on dark and on white.
ZERO_FILLED = Method(
    "zero-filled",
    "Zero-filled",
    "The density-compensated samples, with no iteration.",
    "baselines.fista:zero_filled",
    (),
    "#8f8f8f",
    rank=0,
    off_grid_label="Gridding",
)
# The reference of a retrospective run, as a result. It is in no list of methods.
FULLY_SAMPLED = replace(ZERO_FILLED, name="fully-sampled", label="Fully sampled", off_grid_label="")
PVDAMP = Method(
    "pvdamp",
    "P-VDAMP",
    "The paper's algorithm; nothing to tune.",
    "pvdamp:pvdamp",
    ("wavelet", "levels", "tolerance", *PVDAMP_SETTINGS, "max_iterations"),
    "#3a9fdd",
    rank=2,
    models_aliasing=True,
    needs_grid=True,
)
REFINED = Method(
    "refined",
    "P-VDAMP refined",
    "Adaptive P-VDAMP, then self-tuned shrinkage. Takes any mask or trajectory.",
    "refined:refined",
    (*_BASIS, "prior"),
    "#00a878",
    rank=3,
    joint_function="joint:joint_refined",
    plans_its_steps=True,
    short_label="Refined",
    off_grid_label="Refined",
    folds=5,
)
FISTA = Method(
    "fista",
    "FISTA",
    "Wavelet ℓ1 with the λ that you give.",
    "baselines.fista:fista",
    (*_FISTA, "weight"),
    "#cc79a7",
)
TUNED_FISTA = Method(
    "fista-tuned",
    "Tuned FISTA",
    "FISTA at the λ that held-out samples choose.",
    "baselines.fista_search:tuned_fista",
    _FISTA,
    "#e69f00",
)
OPTIMAL_FISTA = Method(
    "fista-optimal",
    "Optimal FISTA",
    "FISTA at the λ of least error against the reference.",
    "baselines.fista_search:optimal_fista",
    _FISTA,
    "#d55e00",
    reference="always",
)
_OTHERS = (
    Method(
        "fista-shared",
        "Shared FISTA",
        "FISTA at the mean of several scans' optimal λ.",
        "baselines.fista_search:shared_fista",
        FISTA.reads,
        "#a0704a",
        reference="always",
        shares_weight=True,
    ),
    Method(
        "sure-it",
        "SURE-IT",
        "FISTA with SURE thresholds under a white error model.",
        "baselines.sure_it:sure_it",
        _FISTA,
        "#9a6dd7",
        reference="if there is one",
    ),
    Method(
        "a-fista",
        "A-FISTA",
        "FISTA with thresholds from the zero-filled image's histograms.",
        "baselines.a_fista:a_fista",
        _BASIS,
        "#b5a800",
    ),
    Method(
        "sense",
        "SENSE",
        "Parallel imaging alone: least squares by conjugate gradients, with no prior.",
        "baselines.sense:sense",
        ("max_iterations", "tolerance"),
        "#5f8f9f",
    ),
)
METHODS = {
    each.name: each for each in (ZERO_FILLED, PVDAMP, REFINED, FISTA, TUNED_FISTA, OPTIMAL_FISTA, *_OTHERS)
}


def users_method(function: UsersFunction, taken: Collection[str] = ()) -> Method:
    """A user's function as a method, under a name that is not ours, nor among those `taken`."""
    ours = {text for each in METHODS.values() for text in (each.name, each.label, each.off_grid_label)}
    names = (f"{function.name} ({number})" if number > 1 else function.name for number in count(1))
    name = next(each for each in names if each not in {*ours, *taken})
    colour = _USERS_COLOURS[len({*taken} - {*METHODS}) % len(_USERS_COLOURS)]
    return Method(name, name, "Your own method.", function, (), colour)


def method_named(given: str | Callable[..., Any], taken: Collection[str] = ()) -> Method:
    """One of ours by its name, or a user's function, which may be named as FILE.py:NAME or MODULE:NAME."""
    if callable(given) or (isinstance(given, str) and ":" in given):
        return users_method(UsersFunction.of(given), taken)
    if not isinstance(given, str) or given not in METHODS:
        raise InputError(
            f"Unknown method {given!r}. Choose from {', '.join(METHODS)}, or name your own as FILE.py:NAME."
        )
    return METHODS[given]


def methods_named(given: Iterable[str | Callable[..., Any]]) -> tuple[Method, ...]:
    """`method_named` for several, each of which gets a name of its own."""
    methods: dict[str, Method] = {}
    for each in given:
        method = method_named(each, methods)
        methods[method.name] = method
    return (*methods.values(),)


def default_method(given: Mapping[str, Any], is_on_grid: bool) -> Method:
    """The method where none was named, by the settings that were given."""
    needs_refined = not is_on_grid or given.get("prior", Settings.prior) not in [*PRIORS]
    return REFINED if needs_refined or given.keys().isdisjoint(PVDAMP_SETTINGS) else PVDAMP


def skipped_note(methods: Sequence[Method], has_reference: bool, is_on_grid: bool) -> str:
    """Which of these methods cannot run on such a scan, and why. It is empty if all can."""
    reasons = {each.label: why for each in methods if (why := each.obstacle(has_reference, is_on_grid))}
    return f"Skipped {' and '.join(reasons)}. {' '.join(dict.fromkeys(reasons.values()))}" if reasons else ""
