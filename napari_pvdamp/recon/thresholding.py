"""Complex soft thresholding, with one threshold per subband chosen by cSURE."""

import numpy as np

from napari_pvdamp.mri.jit import kernel

# A positive float32's leading bits number a logarithmic scale, here of 32 bins an octave.
_SHIFT = 18
_FIRST_BIN = int(np.float32(2.0**-24).view(np.int32)) >> _SHIFT
_BINS = 32 * 36
_BIN_EDGES = ((np.arange(_BINS, dtype=np.int32) + _FIRST_BIN) << _SHIFT).view(np.float32).astype(np.float64)
_BIN_EDGES[0] = 0


@kernel
def sure_thresholds(r: np.ndarray, tau: np.ndarray, edges: np.ndarray) -> np.ndarray:
    """Per subband, the t that minimises Σ min(|r|, t)² + Σ_{|r| > t} τ (2 - t / |r|).

    The risk is exact at every edge of a histogram of |r|, so nothing is sorted. It jumps wherever t passes
    a coefficient, which would jolt τ and stop a run early, so it is averaged over nearby t: ± 9 % in a
    128 x 128 subband, and wider as the cube root of a smaller one, like the minimiser's own uncertainty.
    """
    thresholds = np.zeros(edges.size - 1, np.float32)
    histogram, risks = np.empty((_BINS, 4)), np.empty(_BINS)
    for band in range(thresholds.size):
        values, variances = r[edges[band] : edges[band + 1]], tau[edges[band] : edges[band + 1]]
        magnitude, ratio = np.empty(values.size, np.float32), np.empty(values.size, np.float32)
        for j in range(values.size):
            magnitude[j] = np.sqrt(values[j].real ** 2 + values[j].imag ** 2)
            ratio[j] = variances[j] / max(magnitude[j], np.float32(1e-20))
        bits = magnitude.view(np.int32)
        histogram[:] = 0
        for j in range(values.size):
            place = np.uint32(min(max((bits[j] >> _SHIFT) - _FIRST_BIN, 0), _BINS - 1))
            histogram[place, 0] += 1
            histogram[place, 1] += magnitude[j] ** 2
            histogram[place, 2] += variances[j]
            histogram[place, 3] += ratio[j]
        # Risks are measured from that of zeroing everything, which needs sums over |r| > t alone.
        count, power, variance, slope = 0.0, 0.0, 0.0, 0.0
        for index in range(_BINS - 1, -1, -1):
            count += histogram[index, 0]
            power += histogram[index, 1]
            variance += histogram[index, 2]
            slope += histogram[index, 3]
            t = _BIN_EDGES[index]
            risks[index] = count * t * t - power + 2 * variance - t * slope
        least, reach = np.inf, round(100 / max(values.size, 64) ** (1 / 3))
        for index in range(_BINS):
            risk = 0.0
            for offset in range(-reach, reach + 1):
                risk += (reach + 1 - abs(offset)) * risks[min(max(index + offset, 0), _BINS - 1)]
            if risk < least:
                least, thresholds[band] = risk, _BIN_EDGES[index] if variance > 0 else 0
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
