"""What a Bruker scan's parameters say: its sequence, the order of its readouts, and where they lie."""

import math
import re
from functools import cached_property
from typing import NamedTuple

import numpy as np

from napari_pvdamp.errors import InputError
from napari_pvdamp.io import limits
from napari_pvdamp.io.guard import damaged
from napari_pvdamp.io.scanner.bruker.parameters import Parameters
from napari_pvdamp.io.scanner.geometry import Geometry
from napari_pvdamp.io.scanner.readouts import MAX_READOUTS, READOUT

# By the names of the method and of its pulse program, which users keep when they write their own.
# Each is a whole word of the name: compressedFLASH is no PRESS.
_REFUSED = {
    "EPI": r"(t[12]s?|dti|fair|se|ge)?epi",
    "spectroscopy": r"press|steam|isis|csi|epsi|nspect|singlepulse|cpmg|s?laser",
    "spiral": r"(dti)?spiral",
    "radial": r"radial|ute|zte",
    "self-gated": r"ig|igflash|intragate",
}
_WORD = re.compile(r"[A-Z]+(?![a-z])|[A-Z]?[a-z]+")
_KNOWN = re.compile(r"(?i)flash|rare|msme|mge|gefc|fisp|fieldmap")
_TO_LPS = np.array([-1, -1, 1])  # from the axes of PVM_SPackArrGradOrient


class _Loops(NamedTuple):
    """Slowest first."""

    repetitions: int
    trains: int
    objects: int  # slices times echoes
    train: int  # lines after one excitation


class Protocol:
    def __init__(self, parameters: Parameters) -> None:
        self._of = parameters
        self.name = parameters.text("Method").rpartition(":")[2][:60] or "unnamed"
        self._names = f"{self.name} {parameters.text('PULPROG')}"

    def refuse_other_sequences(self) -> None:
        words = [
            word.lower() for word in (*_WORD.findall(self._names), *re.findall("[A-Za-z]+", self._names))
        ]
        kinds = [kind for kind, names in _REFUSED.items() if any(re.fullmatch(names, word) for word in words)]
        if self._of.text("PVM_SpiralSize"):
            kinds.insert(0, "spiral")
        if self._of.text("PVM_IsEpiScan") == "Yes":
            kinds.insert(0, "EPI")
        if "Spectroscopic" in self._of.text("ACQ_dim_desc"):
            kinds.insert(0, "spectroscopy")
        if self._of.count("ACQ_n_movie_frames", 1) > 1:
            kinds.append("a movie")
        if kinds:
            raise InputError(
                f"its sequence, {self.name}, is {kinds[0]}, whose readouts cannot be put in order here. "
                "FLASH, RARE and multi-echo scans can"
            )

    @property
    def doubt(self) -> str:
        if _KNOWN.search(self._names):
            return ""
        return (
            f"its sequence, {self.name}, is not known here, and its readouts may be in another "
            "order than FLASH's"
        )

    @cached_property
    def _axes(self) -> int:
        if (count := self._of.count("ACQ_dim")) not in (2, 3):
            raise InputError(
                f"its sequence, {self.name}, has {count} dimensions. Only 2-D and 3-D scans can be read"
            )
        return count

    def _along_axes(self, name: str, default: float) -> np.ndarray:
        """Along the readout, the lines and the partitions."""
        values = np.append(self._of.per(name, self._axes, default), [default] * (3 - self._axes))
        if (values < 0).any() or (default and not values.all()):
            raise damaged(f"its {name} is impossible")
        return values

    @cached_property
    def _matrix(self) -> list[int]:
        sides = self._along_axes("PVM_Matrix", 1) * self._along_axes("PVM_AntiAlias", 1)
        if not 1 < sides[0] <= sides.max() <= 8 * limits.MAX_SIDE:
            raise damaged("its PVM_Matrix is missing or impossible")
        return [round(side) for side in sides]

    @cached_property
    def field_of_view(self) -> np.ndarray:
        return self._along_axes("PVM_Fov", 0) * self._along_axes("PVM_AntiAlias", 1)

    @cached_property
    def _steps(self) -> np.ndarray:
        """(line or partition, step), about 0, in the order of their acquisition."""
        listed = [self._of.integers(f"PVM_EncGenSteps{axis}") for axis in (1, 2)]
        if (
            self._axes == 3 and len(listed[0]) == len(listed[1]) and listed[1].any()
        ):  # ParaVision 360's one table
            return np.array(listed)
        lines = self._of.integers("PVM_EncSteps1")
        partitions = self._of.integers("PVM_EncSteps2") if self._axes == 3 else np.zeros(1, int)
        if not partitions.size:  # ParaVision 5 may leave out a plain sweep
            count = int(np.clip(self._along_axes("PVM_EncMatrix", 1)[2], 1, limits.MAX_SIDE))
            partitions = np.arange(count) - count // 2
        if not 0 < lines.size * partitions.size <= MAX_READOUTS:
            raise damaged("its PVM_EncSteps1 is missing or impossible")
        return np.array([np.tile(lines, len(partitions)), np.repeat(partitions, len(lines))])

    @cached_property
    def _loops(self) -> _Loops:
        train = max(self._of.count(name, 1) for name in ("ACQ_phase_factor", "PVM_RareFactor"))
        if (steps := self._steps.shape[1]) % train:
            raise damaged(f"its {steps} lines do not fill trains of {train}")
        return _Loops(self._of.count("NR", 1), steps // train, self._of.count("NI"), train)

    @property
    def readout_count(self) -> int:
        return math.prod(self._loops)

    def _slices_and_echoes(self) -> tuple[np.ndarray, np.ndarray]:
        """The slice and the echo of each object, as they are stored."""
        objects, slices, order = (
            self._loops.objects,
            self._of.count("NSLICES"),
            self._of.integers("ACQ_obj_order"),
        )
        echoes = self._of.count("ACQ_n_echo_images", 1)
        if objects != slices * echoes:
            raise InputError(
                f"its sequence, {self.name}, has {objects} images for {slices} slices and {echoes} echoes, "
                "which cannot be put in order here"
            )
        if len(order) == slices:
            order = (order[:, None] * echoes + np.arange(echoes)).ravel()
        if not np.array_equal(np.sort(order), np.arange(objects)):
            raise damaged("its ACQ_obj_order does not list each image once")
        return np.divmod(order, echoes)

    @cached_property
    def _packages(self) -> np.ndarray:
        """The package that each slice is in. A localiser has several, in different planes."""
        counts, slices = self._of.integers("PVM_SPackArrNSlices"), self._of.count("NSLICES")
        is_sound = counts.sum() == slices and (counts > 0).all()
        return np.repeat(np.arange(len(counts)), counts) if is_sound else np.zeros(slices, int)

    def offsets(self, name: str) -> np.ndarray:
        """Each slice's offset in mm, along Read, Phase1 or Phase2."""
        if name == "Phase2" and self._of.text("PVM_EffPhase2Offset"):  # which holds a slab's own offset too
            return self._of.per("PVM_EffPhase2Offset", len(self._packages), 0)
        return self._of.per(f"PVM_SPackArr{name}Offset", self._packages[-1] + 1, 0)[self._packages]

    def _placement(self) -> tuple[np.ndarray, np.ndarray]:
        """Each slice's directions and its centre."""
        count = self._packages[-1] + 1
        turned = self._of.per("PVM_SPackArrGradOrient", 9 * count, 0).reshape(count, 3, 3) * _TO_LPS
        heights = self._of.per("ACQ_slice_offset", len(self._packages), 0)
        offsets = np.stack([self.offsets("Read"), self.offsets("Phase1"), heights], axis=-1)
        # Images run against the readout and the lines, but along the normal.
        directions = turned[self._packages] * (np.array([[1], [1], [-1]]) if self._axes == 3 else 1)
        return directions, np.einsum("sa,sax->sx", offsets, turned[self._packages])

    def table(self, coils: int, samples: int) -> np.ndarray:
        if self.readout_count > MAX_READOUTS:
            raise InputError(f"it has too large a number of readouts for the limit of {MAX_READOUTS:,}")
        repetition, train, stored, in_train = np.indices(self._loops, np.int32).reshape(4, -1)
        table = np.zeros(len(train), READOUT)
        table["source"], table["is_image"], table["repetition"] = np.arange(len(table)), True, repetition
        table["coils"], table["samples"] = coils, samples
        table["slice"], table["echo"] = (each[stored] for each in self._slices_and_echoes())
        for name, steps, side in zip(("line", "partition"), self._steps, self._matrix[1:], strict=True):
            if np.abs(steps).max() > side:
                raise damaged(f"its table of {name}s leaves the matrix")
            table[f"centre_{name}"] = centre = max(side // 2, -steps.min())
            table[name] = steps[train * self._loops.train + in_train] + centre
        zero_filling = self._of.per("PVM_EncZf", 1, self._of.per("PVM_EncZfRead", 1, 1)[0])[0]
        after_centre = round(self._matrix[0] / max(zero_filling, 1) / 2)  # a partial echo lacks its start
        table["centre_sample"] = samples - after_centre if after_centre > (samples + 1) // 2 else samples // 2
        if self._of.text("EchoAcqMode") == "allEchoes":
            table["is_reversed"] = table["echo"] % 2 == 1
        table["directions"], table["position"] = (each[table["slice"]] for each in self._placement())
        return table

    @property
    def geometry(self) -> Geometry:
        oversampling, *others = self._along_axes("PVM_AntiAlias", 1).tolist()
        thickness = float(self._of.per("PVM_SliceThick", 1, 0)[0])
        kept = [1 / each for each in others]
        return Geometry(
            self._matrix, self.field_of_view.tolist(), oversampling, kept, thickness, is_mirrored=True
        )
