"""What a study asks for: its scans, methods and masks."""

import hashlib
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import chain, product
from pathlib import Path
from typing import NamedTuple

import numpy as np

from napari_pvdamp.analysis.studies.protocols import PAPER, MaskChoice, Protocol
from napari_pvdamp.errors import InputError
from napari_pvdamp.io import Scan
from napari_pvdamp.io.formats import scans_in
from napari_pvdamp.io.images.image_files import IMAGE_FILE_SUFFIXES, read_images
from napari_pvdamp.io.images.image_stack import ImageStack
from napari_pvdamp.io.scan import STACKS
from napari_pvdamp.methods.method_table import REFINED, TUNED_FISTA, Method
from napari_pvdamp.methods.settings import Settings
from napari_pvdamp.mri.acquisition import acquired_region, gives_reference, kspace_centre, sampled_points
from napari_pvdamp.mri.checks import real_number
from napari_pvdamp.mri.coils.calibrated import CoilOptions
from napari_pvdamp.mri.faults.spikes import without_spikes
from napari_pvdamp.pipeline.calibration.slices import a_readable_slice
from napari_pvdamp.pipeline.plan import Plan
from napari_pvdamp.pipeline.undersampling import AS_ACQUIRED, Undersampling

ALL, MIDDLE = "all", "middle"
SNRS = (40.0, 30.0, 20.0, 10.0)
ITERATIONS_SHOWN = (0, 3, 10)


def stem_of(name: str) -> str:
    return Path(name.removesuffix(".gz")).stem


class Source(NamedTuple):
    """A scan of a study, which is read when its turn comes."""

    name: str
    read: Callable[[], Scan]
    path: Path | None = None  # None: it is in memory
    reading: str = ""  # how the file is read, in any words that tell one way from another

    def identity(self, scan: Scan) -> str:
        """Words that change when the scan does. A file is known by its size and time."""
        if self.path:
            found = (path.stat() for path in (scan.path or self.path, *scan.origin.files))
            return repr((self.reading, [(each.st_size, each.st_mtime_ns) for each in found]))
        digest = hashlib.sha256(
            repr((scan.name, scan.kspace.shape, scan.series, scan.matrix, scan.field_of_view)).encode()
        )
        stacks = (stack for name in STACKS if (stack := getattr(scan, name)) is not None)
        planes = (stack[index] for stack in stacks for index in range(len(stack)))
        for array in chain(planes, (scan.noise_covariance, scan.trajectory, scan.density)):
            digest.update(b"none" if array is None else np.ascontiguousarray(array).data)
        return digest.hexdigest()


def sources_of(paths: Sequence[Path], read: Callable[[Path], Scan], reading: str = "") -> list[Source]:
    """Name each file, by its path if another has its name."""
    names = Counter(path.name for path in paths)
    return [
        Source(path.name if names[path.name] == 1 else str(path), partial(read, path), path, reading)
        for path in paths
    ]


class SavedResults(NamedTuple):
    """Another tool's images: a file, or a folder with one for each scan. {R} is the acceleration."""

    label: str
    path: Path
    variable: str | None = None

    @property
    def is_for_each_acceleration(self) -> bool:
        return "{R}" in str(self.path)

    def read(self, source: Source, acceleration: float | None, is_only_scan: bool) -> ImageStack:
        path = Path(str(self.path).replace("{R}", f"{acceleration or 1:g}"))
        inside = scans_in([path], IMAGE_FILE_SUFFIXES) if path.is_dir() else []
        name = Path(source.name).name
        found = [each for each in inside if each.name == name]
        found = found or [each for each in inside if stem_of(each.name) == stem_of(name) and each != path]
        if len(found) == 1 or (is_only_scan and not found):
            return read_images(found[0] if found else path, self.variable)
        raise InputError(
            f"{path.name} holds {len(found) or 'no'} images named {stem_of(name)}. Keep one for each scan."
        )


@dataclass(frozen=True)
class Design:
    settings: Settings = field(default_factory=Settings)
    coils: CoilOptions = field(default_factory=CoilOptions)
    methods: tuple[Method, ...] = PAPER.methods
    protocol: Protocol = PAPER
    accelerations: tuple[float, ...] | None = (
        None  # None: the protocol's, or as acquired if already undersampled
    )
    seeds: tuple[int, ...] = (0,)
    masks: MaskChoice = field(default_factory=MaskChoice)
    slices: int | str | None = None  # an index, ALL or MIDDLE. None: as the protocol has it.
    saved: tuple[SavedResults, ...] = ()
    baseline: str | None = None  # None: tuned FISTA if it is among the methods, or else the first
    validate: bool = False
    joint: bool = True
    # For the paper's figures of single slices.
    iterations_shown: tuple[int, ...] = ITERATIONS_SHOWN
    snrs: tuple[float, ...] = ()
    noise_kind: str = "correlated"
    angiogram_region: Callable[[Scan], np.ndarray | None] | None = None  # None: no projection is scored

    def __post_init__(self) -> None:
        for value in self.accelerations or ():
            real_number(value, "The acceleration", 1)
        if not self.methods:
            raise InputError("There is no method to compare. Name at least one.")
        if not (self.slices in (None, ALL, MIDDLE) or isinstance(self.slices, int | np.integer)):
            raise InputError(f"The slice must be a number or 'all', not {self.slices!r}.")
        names = [*(method.name for method in self.methods), *(each.label for each in self.saved)]
        if self.baseline not in (None, *names):
            raise InputError(
                f"The baseline {self.baseline!r} is not compared. Choose from {', '.join(names)}."
            )
        is_plain = (
            all(each.is_for_each_acceleration for each in self.saved) or len(self.accelerations or ()) < 2
        )
        if self.saved and (not is_plain or self.seeds[1:]):
            raise InputError(
                "An --image is of one mask. Give one acceleration and seed, or write {R} in its path."
            )
        if (self.snrs or self.angiogram_region) and not self.has_the_papers_figures:
            raise InputError(
                "--snr and --angiogram are for one slice of each scan, under the paper's protocol."
            )

    @property
    def takes_every_slice(self) -> bool:
        return self.protocol.takes_every_slice if self.slices is None else self.slices == ALL

    @property
    def has_the_papers_figures(self) -> bool:
        return self.protocol is PAPER and not self.takes_every_slice

    @property
    def baseline_name(self) -> str:
        return self.baseline or (TUNED_FISTA if TUNED_FISTA in self.methods else self.methods[0]).name

    @property
    def is_grid(self) -> bool:
        return "acceleration" not in self.masks.recipe.reads

    @property
    def accelerations_tried(self) -> tuple[float, ...]:
        own = (float(self.masks.recipe.row_step * self.masks.recipe.column_step),)
        return own if self.is_grid else self.accelerations or self.protocol.accelerations

    def slices_of(self, scan: Scan) -> list[int]:
        return [*range(scan.series.slices)] if self.takes_every_slice else [checked_slice(self.slices, scan)]

    def plan_for(self, scan: Scan) -> Plan:
        """The plan for a whole scan. It has the protocol's number of virtual coils, unless maps are given."""
        count = self.coils.virtual_coils or (self.protocol.virtual_coils if scan.maps is None else None)
        coils = replace(self.coils, virtual_coils=count)
        return Plan(
            scan, REFINED, self.settings, coils, retrospective=True, validate=self.validate, joint=self.joint
        )

    def undersamplings(self, scan: Scan) -> Iterator[tuple[float | None, int | None, Undersampling]]:
        """Each mask of a scan, with the acceleration that was asked for and its seed."""
        slices = self.slices_of(scan)
        kspace = a_readable_slice(scan, slices[len(slices) // 2])
        is_full = scan.trajectory is None and gives_reference(sampled_points(kspace))
        if not is_full and self.accelerations is None and not self.is_grid:
            yield None, None, AS_ACQUIRED
            return
        if scan.trajectory is not None:
            raise InputError(
                "A generated mask needs samples on a Cartesian grid, and these are off the grid."
            )
        region, centre = (
            acquired_region(sampled_points(kspace)),
            kspace_centre(without_spikes(kspace, thorough=False)[0]),
        )
        for acceleration, seed in product(self.accelerations_tried, self.seeds):
            yield (
                acceleration,
                seed,
                self.protocol.mask(self.masks, acceleration, seed, scan, region, centre),
            )

    @property
    def facts(self) -> dict[str, str]:
        """Describe the design, for the report."""
        return {
            "Protocol": f"{self.protocol.title}. {self.protocol.definition}",
            "Slices": "all"
            if self.takes_every_slice
            else "the middle one"
            if self.slices in (None, MIDDLE)
            else str(self.slices),
            "Accelerations": ", ".join(f"{value:g}" for value in self.accelerations_tried),
            "Mask seeds": ", ".join(map(str, self.seeds)),
            "Masks": self.protocol.mask_words(self.masks),
            "Coils": ", ".join(f"{name} = {value}" for name, value in vars(self.coils).items()),
            "Simulated noise": f"{self.noise_kind}, with the masks' seeds" if self.snrs else "",
        }


def checked_slice(asked: int | str | None, scan: Scan) -> int:
    """The slice asked for, or else the middle one."""
    count = scan.series.slices
    if asked is None or isinstance(asked, str):
        return count // 2
    if not 0 <= asked < count:
        raise InputError(f"{scan.name} has no slice {asked}: its slices run from 0 to {count - 1}.")
    return int(asked)
