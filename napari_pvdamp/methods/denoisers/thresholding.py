"""Complex soft thresholding, with one threshold per subband chosen by cSURE."""

import numpy as np

from napari_pvdamp.mri.jit import helper, kernel

# A positive float32's leading bits number a logarithmic scale, here of 32 bins an octave.
_SHIFT = 18
_FIRST_BIN = int(np.float32(2.0**-24).view(np.int32)) >> _SHIFT
_BINS = 32 * 36  # octaves, from 2^-24 of the image's peak
_BIN_EDGES = ((np.arange(_BINS, dtype=np.int32) + _FIRST_BIN) << _SHIFT).view(np.float32).astype(np.float64)
_MULTIPLE_STEP, _MULTIPLES = 0.05, 100  # of √τ, that a threshold is chosen among


@helper
def _sure_curve(r: np.ndarray, tau: np.ndarray) -> np.ndarray:
    """cSURE at each bin edge, less that of zeroing everything, which leaves sums over |r| > t alone."""
    parts = r.view(np.float32)
    magnitude, ratio = np.empty(r.size, np.float32), np.empty(r.size, np.float32)
    for j in range(r.size):
        magnitude[j] = np.sqrt(parts[2 * j] ** 2 + parts[2 * j + 1] ** 2)
        ratio[j] = tau[j] / max(magnitude[j], np.float32(1e-20))
    # A coefficient is shared between two edges, so that the curve is continuous in r. Whatever lies under
    # every edge, as in padding, goes to the first row, which is not read.
    bits, rows_at, upper = magnitude.view(np.int32), np.empty(r.size, np.uint32), np.empty(r.size, np.float32)
    for j in range(r.size):
        position = bits[j] + (1 << _SHIFT - 1)
        row = (position >> _SHIFT) - _FIRST_BIN
        rows_at[j] = 4 * min(max(row, 0), _BINS)
        upper[j] = np.float32(position & (1 << _SHIFT) - 1) * np.float32(2.0**-_SHIFT if row > 0 else 0)
    sums, one = np.zeros(4 * (_BINS + 2), np.float32), np.float32(1)
    for j in range(r.size):
        at, high = sums[rows_at[j] :], upper[j]
        low, square, tau_j, ratio_j = one - high, magnitude[j] ** 2, tau[j], ratio[j]
        at[0], at[1], at[2], at[3] = (
            at[0] + low,
            at[1] + low * square,
            at[2] + low * tau_j,
            at[3] + low * ratio_j,
        )
        at[4], at[5], at[6], at[7] = (
            at[4] + high,
            at[5] + high * square,
            at[6] + high * tau_j,
            at[7] + high * ratio_j,
        )
    histogram = sums.reshape(-1, 4)[1:]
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
    """Find each subband's t that minimises Σ min(|r|, t)² + Σ_{|r| > t} τ (2 - t / |r|), with no sort.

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
        if best > reach and tau[first:last].sum() > 0:  # the vertex of a parabola through the best edge
            before, after = smooth[best - 1] - smooth[best], smooth[best + 1] - smooth[best]
            offset_in_bins = min(max(0.5 * (before - after) / (before + after), -0.5), 0.5)
            beside = _BIN_EDGES[best + 1 if offset_in_bins > 0 else best - 1]
            thresholds[band] = _BIN_EDGES[best] + abs(offset_in_bins) * (beside - _BIN_EDGES[best])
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


def sure_scaled_threshold(r: np.ndarray, tau: np.ndarray) -> tuple[np.ndarray, float, float]:
    """Soft-threshold one subband at t √τ_j, for the t of least cSURE. Returns it, its divergence and t."""
    if not tau.any():
        return r, 1.0, 0.0
    size = np.abs(r) / np.sqrt(tau + np.float32(1e-30)) + np.float32(1e-10)
    bins = np.minimum(size / _MULTIPLE_STEP, _MULTIPLES).astype(np.intp)

    def over(values: np.ndarray) -> np.ndarray:
        """Sum over the coefficients that each t keeps."""
        return np.bincount(bins, values, _MULTIPLES + 1)[::-1].cumsum()[::-1]

    t, kept = np.arange(_MULTIPLES + 1) * _MULTIPLE_STEP, over(tau)
    risks = (t**2 + 2) * kept - over(np.minimum(size, t[-1] + 1) ** 2 * tau) - t * over(tau / size)
    multiple = t[np.argmin(risks)]
    cut = np.minimum(np.float32(multiple) / size, 1)
    return r * (1 - cut), float(np.average(np.where(cut < 1, 1 - cut / 2, 0), weights=tau)), float(multiple)
