"""Where and when a Pulseq sequence takes each sample, as PyPulseq works it out."""

import re
from functools import cached_property
from pathlib import Path
from tempfile import TemporaryDirectory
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
_MAX_IN_METRES = 2  # older files give the field of view in mm
_RF_COLUMN, _ADC_COLUMN = 1, 5  # of a block's events
_ONLY_FIRST, _ONLY_LAST = 1, 2  # values of the label ONCE
# Of format 1.5.1, by what shows each in the text.
_UNREAD_FEATURES = {
    "rotations": r"(?m)^extension ROTATIONS",
    "RF shims": r"(?m)^extension RF_SHIMS",
    "the label OFF": r"(?m)^\d+ \d+ OFF\s*$",
    "fractional soft delays": r"(?m)^extension DELAYS.*\n(.+\n)*?\d+ \d+ (\S+ )?\S*\.\d",
}
_WARNING_SOURCES = f"pypulseq|{__name__}"  # it may lay a warning at its caller's door


class Samples(NamedTuple):
    k: np.ndarray  # (sample, axis), in 1/m
    times: np.ndarray  # seconds
    excitations: np.ndarray  # their times
    frequencies: np.ndarray  # of the excitations, which tell slices apart
    phases: np.ndarray  # radians, that the receiver is to take off each sample


class Sequence:
    def __init__(self, path: Path) -> None:
        import pypulseq  # late, as it loads Matplotlib

        count_as_read(path)
        self.path = path
        self._sequence: Any = pypulseq.Sequence()
        with reading(path), muted(module=_WARNING_SOURCES):  # of the defaults that it takes for older files
            self._read(text := _checked_text(path))
            self._sets_flags = bool(re.search(r"(?m)^\d+ \d+ (ONCE|NAV|NOISE)\s*$", text))
            blocks = self._sequence.block_events.items()
            self._readouts = {
                block: int(events[_ADC_COLUMN]) for block, events in blocks if events[_ADC_COLUMN]
            }
            self.lengths = np.array(
                [self._sequence.adc_library.data[each][0] for each in self._readouts.values()], int
            )

    def _read(self, text: str) -> None:
        """PyPulseq reads only files, in the locale's encoding, and leaves one open if it fails."""
        with TemporaryDirectory(ignore_cleanup_errors=True) as folder:
            (copy := Path(folder, "sequence.seq")).write_bytes(text.encode("ascii", errors="replace"))
            try:
                self._sequence.read(str(copy), detect_rf_use=True)
            except Exception as error:
                if used := [name for name, pattern in _UNREAD_FEATURES.items() if re.search(pattern, text)]:
                    raise InputError(
                        f"it uses {' and '.join(used)} of Pulseq 1.5.1, which this PyPulseq cannot "
                        "read. Update PyPulseq, or save the trajectory that calculateKspacePP gives, and "
                        "name that with --trajectory"
                    ) from error
                raise

    @cached_property
    def _labels(self) -> dict[str, Any]:
        with reading(self.path):  # PyPulseq walks every block, which takes seconds
            return self._sequence.evaluate_labels(evolution="adc") if self._sets_flags else {}

    def label(self, name: str) -> np.ndarray:
        """The value of ONCE, NAV or NOISE at each readout."""
        return np.zeros(len(self.lengths), int) + self._labels.get(name, 0)

    def readouts_in(self, samples: int) -> np.ndarray | None:
        """The readouts that make up so many samples, in one run of the sequence or in several."""
        numbers = np.arange(len(self.lengths))
        if samples <= self.lengths.sum():
            return numbers if samples == self.lengths.sum() else None
        once = self.label("ONCE")
        further, left = divmod(samples - self.lengths.sum(), max(self.lengths[once == 0].sum(), 1))
        if left or once.all():
            return None
        between = [numbers[once == 0]] * (further - 1)
        return np.concatenate([numbers[once != _ONLY_LAST], *between, numbers[once != _ONLY_FIRST]])

    def take_as_spin_echoes(self) -> None:
        """Take each pulse that a readout follows to refocus. Older files do not say what a pulse is for."""
        pulse, types = 0, self._sequence.rf_library.type
        for events in self._sequence.block_events.values():
            pulse = int(events[_RF_COLUMN]) or pulse
            if pulse and events[_ADC_COLUMN]:
                types[pulse] = "r"
        self._sequence.block_cache.clear()

    @property
    def slice_thickness(self) -> float:
        """The slice thickness in mm, or 0 if unstated. The FOV's third side may be the whole stack's."""
        value = np.atleast_1d(self._sequence.definitions.get("SliceThickness", 0.0))
        return 1000 * abs(float(value[0])) if value.dtype.kind in "fi" and np.isfinite(value).all() else 0

    def _phases(self) -> np.ndarray:
        of_event = {}
        for event, block in {event: block for block, event in self._readouts.items()}.items():
            adc = self._sequence.get_block(block).adc
            phases = np.asarray(getattr(adc, "phase_modulation", []))
            of_event[event] = (
                phases if np.size(phases) == adc.num_samples > 1 else np.zeros(int(adc.num_samples))
            )
        return np.concatenate([of_event[event] for event in self._readouts.values()])

    @property
    def field_of_view(self) -> np.ndarray:
        """The field of view in metres along x, y and z. Zeros if the file does not say."""
        sides = np.atleast_1d(self._sequence.definitions.get("FOV", []))
        if sides.dtype.kind not in "fi" or len(sides) < 2 or not np.isfinite(sides).all():
            return np.zeros(3)
        return np.abs(np.append(sides, 0)[:3]) / (1000 if sides.max() > _MAX_IN_METRES else 1)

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
            return Samples(k.T, times, np.array(excitations), np.array(offsets)[0], self._phases())


def _checked_text(path: Path) -> str:
    """Read the file, and check what PyPulseq would take on trust."""
    text = limits.read_text(path, MAX_FILE_BYTES)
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
    return text
