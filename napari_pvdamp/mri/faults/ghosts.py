"""The phase between readouts that run opposite ways, which puts a ghost half a field of view away.

A delay moves the two kinds apart along the readout, and so gives their images a phase that is linear in x.
"""

from typing import NamedTuple

import numpy as np
import scipy

from napari_pvdamp.mri.coils.mixing import power_of
from napari_pvdamp.mri.fourier import to_image, to_kspace

_PHASES = np.linspace(-np.pi, np.pi, 48, endpoint=False)
_SHIFTS = np.linspace(-8, 8, 257)  # cycles per field of view. A delay of 3 µs gives about 2.
_SHIFT_STEP, _PHASE_STEP = _SHIFTS[1] - _SHIFTS[0], _PHASES[1] - _PHASES[0]
_NEAR = _PHASES[np.abs(_PHASES) <= np.pi / 2]  # half a turn more would only swap the object and its ghost
_STRIPS = 8  # across the image. One column's own best phase is mostly chance.
_FINE = np.linspace(-1, 1, 17)  # of a step


class Ghost(NamedTuple):
    """How the backward readouts lie against the forward ones."""

    shift: float  # cycles per field of view
    phase: float  # radians, in the middle of the image
    size: float  # the ghost's amplitude over the object's, roughly
    left: float  # and what remains of that once the shift and the phase are taken out

    def phases(self, width: int) -> np.ndarray:
        return self.phase + 2 * np.pi * self.shift * (np.arange(width) - width // 2) / width

    def taken_off(self, readouts: np.ndarray, is_backward: np.ndarray) -> np.ndarray:
        """Correct (..., sample) readouts on a grid. Each kind moves half of the way."""
        turns = np.multiply.outer(np.where(is_backward, 0.5, -0.5), self.phases(readouts.shape[-1]))
        hybrid = to_image(readouts, axes=(-1,)) * np.exp(1j * turns).astype(np.complex64)
        return to_kspace(hybrid, axes=(-1,)) * (readouts != 0)


def _sums_of_magnitudes(forward: np.ndarray, backward: np.ndarray) -> np.ndarray:
    """(x, phase): each column's sum of magnitudes, with the backward image turned by each phase.

    It is of their roots, so that a dark background counts for more than where the ghost overlaps the object.
    """
    power, cross = power_of(forward) + power_of(backward), 2 * (forward.conj() * backward).sum(axis=0)
    turned = (power + (cross * np.complex64(np.exp(1j * phase))).real for phase in _PHASES)
    return np.transpose([np.sqrt(np.sqrt(np.maximum(each, 0))).sum(axis=0) for each in turned])


def _best_line(sums: np.ndarray, shifts: np.ndarray, phases: np.ndarray) -> tuple[float, float]:
    """The shift and the phase, among these, whose image has the least sum of magnitudes."""
    # The sums are smooth and periodic in the phase, so their Fourier series gives them at any.
    orders = np.arange(1, len(_PHASES) // 2)
    series = sums @ np.exp(-1j * np.outer(_PHASES, orders))
    x = (np.arange(len(sums)) - len(sums) // 2) / len(sums)
    by_shift = np.einsum("xo,sxo->so", series, np.exp(2j * np.pi * np.outer(shifts, x)[..., None] * orders))
    totals = (by_shift @ np.exp(1j * np.outer(orders, phases))).real
    shift, phase = np.unravel_index(totals.argmin(), totals.shape)
    return float(shifts[shift]), float(phases[phase])


def _departures(sums: np.ndarray, line: np.ndarray) -> np.ndarray:
    """How far the best phase near each column lies from the line."""
    about = [
        np.interp(_NEAR + at, _PHASES, each, period=2 * np.pi) for at, each in zip(line, sums, strict=True)
    ]
    return _NEAR[scipy.ndimage.uniform_filter1d(about, len(sums) // _STRIPS + 1, axis=0).argmin(axis=1)]


def _amplitude(phases: np.ndarray, weights: np.ndarray) -> float:
    """The size of the ghost that these phases make in columns of these weights."""
    return float(np.sqrt(np.average(np.sin(phases / 2) ** 2, weights=weights + 1e-30)))


def find_ghost(forward: np.ndarray, backward: np.ndarray) -> Ghost:
    """Find the ghost from the (coil, y, x) images of each kind of readout, which runs along x.

    The true image has the least sum of magnitudes, as a ghost spreads it out.
    """
    peak = np.abs(forward).max() + np.abs(backward).max()
    sums = _sums_of_magnitudes(forward / peak, backward / peak)
    shift, phase = _best_line(sums, _SHIFTS, _NEAR)
    shift, phase = _best_line(sums, shift + _SHIFT_STEP * _FINE, phase + _PHASE_STEP * _FINE)
    line, weights = Ghost(shift, phase, 0, 0).phases(len(sums)), np.ptp(sums, axis=1) ** 2
    return Ghost(shift, phase, _amplitude(line, weights), _amplitude(_departures(sums, line), weights))
