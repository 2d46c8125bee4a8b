"""Where and when a Pulseq sequence takes each sample, as PyPulseq works it out."""

import re
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from napari_pvdamp.errors import InputError
from napari_pvdamp.io import limits
from napari_pvdamp.io.files_read import count_as_read
from napari_pvdamp.io.guard import damaged, reading
from napari_pvdamp.muting import muted

MAX_FILE_BYTES = 128 * limits.MIB
_MAX_SHAPE_SAMPLES = 2**25  # of all shapes, which are stored as runs
_MAX_SAMPLES = 2**25  # PyPulseq holds about ten numbers for each
_MAX_RAMP_STEPS = 2**26  # PyPulseq walks every gradient that changes, at its raster
_LARGEST_IN_METRES = 2  # older files give the field of view in mm
_ADC_COLUMN = 5  # of a block's events
_WARNING_SOURCES = f"pypulseq|{__name__}"  # it may lay a warning at its caller's door


class Samples(NamedTuple):
    k: np.ndarray  # (sample, axis), in 1/m
    times: np.ndarray  # seconds
    excitations: np.ndarray  # their times
    frequencies: np.ndarray  # of the excitations, which tell slices apart


class Sequence:
    def __init__(self, path: Path) -> None:
        import pypulseq  # late, as it loads Matplotlib

        count_as_read(path)
        self.path = path
        self._sequence: Any = pypulseq.Sequence()
        with reading(path), muted(module=_WARNING_SOURCES):  # of the defaults that it takes for older files
            _check_text(path)
            self._sequence.read(str(path), detect_rf_use=True)
            events = (int(each[_ADC_COLUMN]) for each in self._sequence.block_events.values())
            self.lengths = [int(self._sequence.adc_library.data[event][0]) for event in events if event]

    @property
    def field_of_view(self) -> np.ndarray:
        """The field of view in metres along x, y and z. Zeros if the file does not say."""
        sides = np.atleast_1d(self._sequence.definitions.get("FOV", []))
        if sides.dtype.kind not in "fi" or len(sides) < 2 or not np.isfinite(sides).all():
            return np.zeros(3)
        return np.abs(np.append(sides, 0)[:3]) / (1000 if sides.max() > _LARGEST_IN_METRES else 1)

    def samples(self) -> Samples:
        with reading(self.path), muted(module=_WARNING_SOURCES):
            ramps = sum(
                each[1] + each[3]
                for key, each in self._sequence.grad_library.data.items()
                if self._sequence.grad_library.type[key] == "t"
            )
            if sum(self.lengths) > _MAX_SAMPLES or ramps > _MAX_RAMP_STEPS * self._sequence.grad_raster_time:
                raise InputError(f"it is too large for the limit of {_MAX_SAMPLES:,} samples")
            k, *_, times = self._sequence.calculate_kspace()
            excitations, offsets, *_ = self._sequence.rf_times()
            if not np.isfinite(k).all() or not len(excitations):
                raise damaged("it has no excitation, or its gradients are not numbers")
        return Samples(k.T, times, np.array(excitations), np.array(offsets)[0])


def _check_text(path: Path) -> None:
    """What PyPulseq would take on trust."""
    if path.stat().st_size > MAX_FILE_BYTES:
        raise InputError(f"it is too large for the limit of {limits.size_text(MAX_FILE_BYTES)}")
    text = path.read_text(encoding="utf-8", errors="replace")
    if "[BLOCKS]" not in text:
        raise InputError("it is not a Pulseq sequence, or is cut off: it has no [BLOCKS]")
    if "[SHAPES]" not in text:
        raise damaged("it stops before its shapes")
    # PyPulseq never returns from a shape that the file ends in.
    last_shape = re.sub(r"(?m)^[ \t]*#.*\n", "", text.rpartition("shape_id")[2])
    if not re.search(r"\S[ \t]*\n[ \t]*\n", "".join(last_shape.splitlines(keepends=True)[2:])):
        raise damaged("it stops within its shapes")
    sizes = re.findall(r"^num_samples\s+(\d+)", text, re.MULTILINE | re.IGNORECASE)
    if sum(int(size[:12]) for size in sizes) > _MAX_SHAPE_SAMPLES:
        raise InputError(f"its shapes are too large for the limit of {_MAX_SHAPE_SAMPLES:,} samples")
