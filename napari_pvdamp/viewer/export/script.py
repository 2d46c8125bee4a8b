"""A Python script that makes the selected result again."""

import keyword
from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from napari_pvdamp.analysis.labels import settings_read
from napari_pvdamp.analysis.saving import provenance_of
from napari_pvdamp.errors import InputError
from napari_pvdamp.io import atomic_write
from napari_pvdamp.io.work_file import SESSION_FORMAT
from napari_pvdamp.methods.users_function import UsersFunction
from napari_pvdamp.mri.coils.calibrated import Calibrated
from napari_pvdamp.mri.sampling.density import central_window
from napari_pvdamp.mri.sampling.grid import on_grid
from napari_pvdamp.mri.trajectories.trajectory_sampling import TrajectorySampling
from napari_pvdamp.progress import finish
from napari_pvdamp.viewer.model.jobs import load_slice, problem_of
from napari_pvdamp.viewer.model.mask_draft import MaskDraft
from napari_pvdamp.viewer.model.window_plan import LoadedSlice, ViewerRun, WindowPlan


def _keywords(values: Mapping[str, Any]) -> str:
    return ", ".join(f"{name}={value!r}" for name, value in values.items())


def _from_the_file(plan: WindowPlan, coils: Calibrated) -> tuple[list[str], list[str]] | None:
    """Lines that read the slice, and the keywords of its coils. None if the library has no way to them."""
    scan, source, index = plan.scan, plan.data.source, plan.slice_index
    if source is None or source.simulation or scan.format == SESSION_FORMAT:
        return None
    if (
        plan.data.side_files
        or plan.noise
        or coils.mixing is not None
        or coils.repairs
        or not scan.series.is_single
    ):
        return None
    if scan.second_maps is not None or (scan.calibration is not None and scan.maps is None):
        return None
    options = dict[str, Any](source.options)
    if counters := scan.origin.counters:
        options["select"] = {name: int(value) for name, (value, _) in counters.items()}
    reading = ", ".join(filter(None, (repr(str(source.path.resolve())), _keywords(options))))
    keywords = [] if scan.maps is None else [f"maps=scan.maps[{index}]"]
    keywords += [f"map_sets={plan.coils.map_sets}"] * bool(plan.coils.map_sets)
    keywords += [f"virtual_coils={plan.coils.virtual_coils}"] * bool(plan.coils.virtual_coils)
    if scan.noise_covariance is not None:
        keywords.append("noise_covariance=scan.noise_covariance")
    return [f"scan = pv.load({reading})", f"kspace = scan.kspace[{index}]"], keywords


def _coil_arrays(run: ViewerRun, coils: Calibrated) -> dict[str, np.ndarray]:
    maps = coils.maps if coils.gain is None else coils.maps / np.where(coils.gain > 0, coils.gain, 1)
    arrays = {"kspace": coils.kspace, "maps": maps if coils.sets > 1 else maps[0]}
    if coils.noise_covariance is not None:
        arrays["noise_covariance"] = coils.noise_covariance
    if coils.clean is not None and run.reference is not None:
        arrays["reference"] = run.reference
    return arrays


def _coil_keywords(plan: WindowPlan, coils: Calibrated) -> list[str]:
    """The script's k-space is whitened and repaired already, as far as the run's was."""
    keywords = [] if coils.noise_covariance is None else ["prewhiten=False"]
    return keywords if plan.coils.repair else [*keywords, "repair=False"]


def _generated_mask(run: ViewerRun, loaded: LoadedSlice) -> list[str] | None:
    settings, acquired, used = run.plan.draft.settings, loaded.acquired, on_grid(run.sampling, "A mask")
    if not run.plan.draft.is_generated or not acquired.is_complete:
        return None
    draft = MaskDraft.generate(acquired.region, acquired.centre, settings)
    if not (np.array_equal(draft.mask, used.mask) and np.allclose(draft.density, used.density, atol=1e-5)):
        return None
    if "profile" not in settings.reads or settings.exact_count:
        return None
    shape = {name: getattr(settings, name) for name in ("calibration", "profile", "steepness")}
    draw = "bernoulli_mask" if settings.pattern == "Bernoulli" else "poisson_disc_mask"
    return [
        f"density = pv.variable_density({used.shape}, {settings.acceleration!r}, "
        f"{_keywords(shape | {'centre': acquired.centre})})",
        f"mask = pv.{draw}(density, seed={settings.seed})",
    ]


def _reading(path: Path, names: Iterable[str]) -> list[str]:
    """Lines that read what no call can make again."""
    lines = [
        "# These inputs were made in the viewer. Keep their file with the script.",
        f"inputs = np.load({str(path)!r})",
    ]
    return lines + [f"{name} = inputs[{name!r}]" for name in names]


def _loaded_slice(plan: WindowPlan) -> LoadedSlice:
    if not plan.has_data:
        raise InputError("This result came from another echo, or other maps, than the saved work holds.")
    return plan.loaded or finish(load_slice(plan))


class _Name(str):
    """A function that the script's reader has at hand."""

    def __repr__(self) -> str:
        return self if self.isidentifier() and not keyword.iskeyword(self) else "your_function"


def _settings(run: ViewerRun) -> dict[str, Any]:
    if not run.plan.can_run_again and run.plan.has_data:
        raise InputError(f"{run.method.label} came from a file, which holds no code to make it again.")
    settings = {"method": run.method.name, **settings_read(run.method, run.settings)}
    for name, choice in (("method", run.method.function), ("prior", settings.get("prior"))):
        if isinstance(choice, UsersFunction):
            settings[name] = choice.source or _Name(choice.name)
    return settings | {"validate": True} if run.result.validation else settings


class _Recipe(NamedTuple):
    """How a script comes by its k-space and the other keywords."""

    lines: list[str]
    arrays: dict[str, np.ndarray]  # that no call can make again
    keywords: list[str]


def _under_a_mask(run: ViewerRun, loaded: LoadedSlice, coils: Calibrated) -> _Recipe:
    arrays: dict[str, np.ndarray] = {}
    reading, keywords = _from_the_file(run.plan, coils) or ([], [])
    if not reading:
        arrays = _coil_arrays(run, coils)
        keywords = [f"{name}={name}" for name in arrays if name != "kspace"]
    if (masking := _generated_mask(run, loaded)) is None:
        arrays |= run.sampling.arrays
    keywords += ["mask=mask", "density=density", *_coil_keywords(run.plan, coils)]
    return _Recipe(reading + (masking or []), arrays, keywords)


def _along_a_trajectory(run: ViewerRun, coils: Calibrated) -> _Recipe:
    """The slice as the method was given it: its coils mixed, and its trajectory corrected."""
    sampling = run.sampling
    assert isinstance(sampling, TrajectorySampling)
    widening = np.divide(sampling.shape, sampling.matrix, dtype=np.float32)
    arrays = _coil_arrays(run, coils) | {"trajectory": sampling.trajectory * widening}
    keywords = [f"{name}={name}" for name in arrays if name != "kspace"]
    keywords += [f"shape={sampling.shape}", "correct_delays=False", *_coil_keywords(run.plan, coils)]
    return _Recipe([], arrays, keywords)


def _cropping(run: ViewerRun) -> str:
    """What takes the image that was solved for to the one on screen."""
    if (shape := run.result.image.shape) == run.sampling.shape:
        return ""
    rows, columns = central_window(run.sampling.shape, shape)
    return (
        f"[{rows.start}:{rows.stop}, {columns.start}:{columns.stop}] * {shape[0] / run.sampling.shape[0]!r}"
    )


def script_of(run: ViewerRun, output: str, choose_file: Callable[[], Path | None]) -> str | None:
    """Write the script that makes one output of a slice's run.

    Inputs that no call can make again go to the file from `choose_file`. With none there is no script.
    """
    if run.covers_many:
        raise InputError("A script makes one slice. Select a result of the slice in view.")
    settings, loaded = _settings(run), _loaded_slice(run.plan)
    coils = finish(problem_of(replace(run.plan, loaded=loaded))).coils
    making, arrays, keywords = (
        _under_a_mask(run, loaded, coils) if run.is_on_grid else _along_a_trajectory(run, coils)
    )
    keywords += [_keywords({name: value}) for name, value in settings.items() if value is not None]

    if arrays:
        if (path := choose_file()) is None:
            return None
        with atomic_write(path) as temporary, temporary.open("wb") as stream:
            np.savez_compressed(stream, **arrays)  # type: ignore[arg-type]
        making = [*_reading(path.resolve(), arrays), *making]
    lines = [f"# {note}" for note in (provenance_of(run, output).statement, *coils.repairs, *coils.notes)]
    lines += [*["import numpy as np"] * bool(arrays), "import napari_pvdamp as pv", "", *making]
    lines += ["result = pv.reconstruct(", "    kspace,", *(f"    {each}," for each in keywords), ")"]
    return "\n".join([*lines, f"image = result.{output}{_cropping(run)}", ""])
