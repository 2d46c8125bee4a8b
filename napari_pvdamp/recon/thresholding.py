"""Complex soft thresholding, with one threshold per subband chosen by cSURE."""

import numpy as np

from napari_pvdamp.mri.jit import kernel

# A positive float32's leading bits number a logarithmic scale, here of 32 bins an octave.
_SHIFT = 18
_FIRST_BIN = int(np.float32(2.0**-24).view(np.int32)) >> _SHIFT
_BINS = 32 * 36
_BIN_EDGES = ((np.arange(_BINS, dtype=np.int32) + _FIRST_BIN) << _SHIFT).view(np.float32).astype(np.float64)


@kernel
def _sure_curve(r: np.ndarray, tau: np.ndarray) -> np.ndarray:
    """cSURE at each bin edge, less that of zeroing everything, which leaves sums over |r| > t alone."""
    magnitude, ratio = np.empty(r.size, np.float32), np.empty(r.size, np.float32)
    for j in range(r.size):
        magnitude[j] = np.sqrt(r[j].real ** 2 + r[j].imag ** 2)
        ratio[j] = tau[j] / max(magnitude[j], np.float32(1e-20))
    bits, histogram = magnitude.view(np.int32), np.zeros((_BINS + 1, 4))
    for j in range(r.size):
        if magnitude[j] < _BIN_EDGES[1]:  # as in padding: under every threshold, so it adds nothing
            continue
        # A coefficient is shared between two edges, so that the curve is continuous in r.
        position = bits[j] + (1 << _SHIFT - 1)
        place = np.uint32(min(max((position >> _SHIFT) - _FIRST_BIN - 1, 0), _BINS - 1))
        upper = (position & (1 << _SHIFT) - 1) * 2.0**-_SHIFT
        for term, value in enumerate((np.float32(1), magnitude[j] ** 2, tau[j], ratio[j])):
            histogram[place, term] += value * (1 - upper)
            histogram[place + 1, term] += value * upper
    risks, count, power, variance, slope = np.empty(_BINS), 0.0, 0.0, 0.0, 0.0
    for index in range(_BINS - 1, -1, -1):
        count += histogram[index, 0]
        power += histogram[index, 1]
        variance += histogram[index, 2]
        slope += histogram[index, 3]
        t = _BIN_EDGES[index]
        risks[index] = count * t * t - power + 2 * variance - t * slope
    return risks


@kernel
def sure_thresholds(r: np.ndarray, tau: np.ndarray, edges: np.ndarray) -> np.ndarray:
    """Per subband, the t that minimises Σ min(|r|, t)² + Σ_{|r| > t} τ (2 - t / |r|), with no sort.

    The risk jumps wherever t passes a coefficient, which would jolt τ and stop a run early. It is therefore
    averaged over nearby t: ± 9 % in a 128 x 128 subband, and wider as the cube root of a smaller one, like
    the minimiser's own uncertainty.
    """
    thresholds = np.zeros(edges.size - 1, np.float32)
    smooth = np.empty(_BINS)
    for band in range(thresholds.size):
        first, last = edges[band], edges[band + 1]
        risks, reach = (
            _sure_curve(r[first:last], tau[first:last]),
            round(100 / max(last - first, 64) ** (1 / 3)),
        )
        smooth[:] = 0
        for offset in range(2 * reach + 1):
            shifted, target, weight = risks[offset:], smooth[reach:], reach + 1 - abs(offset - reach)
            for index in range(_BINS - 2 * reach):
                target[index] += weight * shifted[index]
        best = reach
        for index in range(reach, _BINS - reach):
            best = index if smooth[index] < smooth[best] else best
        if best > reach and tau[first:last].max() > 0:  # the vertex of a parabola through the best edge
            before, after = smooth[best - 1] - smooth[best], smooth[best + 1] - smooth[best]
            nudge = min(max(0.5 * (before - after) / (before + after), -0.5), 0.5)
            beside = _BIN_EDGES[best + 1 if nudge > 0 else best - 1]
            thresholds[band] = _BIN_EDGES[best] + abs(nudge) * (beside - _BIN_EDGES[best])
    return thresholds


@kernel
def soft_threshold(r: np.ndarray, thresholds: np.ndarray, edges: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The shrunk coefficients, and each subband's mean divergence: 1 - t / (2 |r|) above t, else 0."""
    shrunk = np.empty_like(r)
    divergence = np.empty(thresholds.size)
    one, zero = np.float32(1), np.float32(0)
    for band in range(thresholds.size):
        values, target = r[edges[band] : edges[band + 1]], shrunk[edges[band] : edges[band + 1]]
        total, t = zero, thresholds[band]
        for j in range(values.size):
            cut = t / np.sqrt(values[j].real ** 2 + values[j].imag ** 2 + np.float32(1e-36))
            gain = one - cut if cut < one else zero
            total += one - np.float32(0.5) * cut if cut < one else zero
            target[j] = complex(values[j].real * gain, values[j].imag * gain)
        divergence[band] = total / values.size
    return shrunk, divergence
