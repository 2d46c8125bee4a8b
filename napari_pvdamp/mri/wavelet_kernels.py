"""Periodic filter banks. Complex rows are passed as float32 pairs, so that every inner loop vectorises."""

import numpy as np

from napari_pvdamp.mri.jit import inlined, kernel


@inlined
def _sum_taps(target: np.ndarray, flat: np.ndarray, starts: np.ndarray, weights: np.ndarray) -> None:
    """target = Σ_k weights[k] flat[starts[k]:], four taps to a pass, since memory is the limit."""
    whole, zero = weights.size - weights.size % 4, np.float32(0)
    for k in range(0, whole, 4):
        a, b, c, d = (
            np.uint64(starts[k]),
            np.uint64(starts[k + 1]),
            np.uint64(starts[k + 2]),
            np.uint64(starts[k + 3]),
        )
        wa, wb, wc, wd = weights[k], weights[k + 1], weights[k + 2], weights[k + 3]
        for j in range(np.uint64(target.size)):
            taps = wa * flat[a + j] + wb * flat[b + j] + wc * flat[c + j] + wd * flat[d + j]
            target[j] = taps + (target[j] if k else zero)
    for k in range(whole, weights.size):
        a, wa = np.uint64(starts[k]), weights[k]
        for j in range(np.uint64(target.size)):
            target[j] = wa * flat[a + j] + (target[j] if k else zero)


@inlined
def _wrap_ends(row: np.ndarray, start: int, period: int) -> None:
    """Repeat row[start : start + period] out to both ends."""
    for n in range(start - 1, -1, -1):
        row[n] = row[n + period]
    for n in range(start + period, row.size):
        row[n] = row[n - period]


@kernel
def gather_rows(rows: np.ndarray, weights: np.ndarray, offsets: np.ndarray, out: np.ndarray) -> None:
    """out[i] = Σ_k weights[k] rows[i step + offsets[k]], periodically. Offsets lie within one period."""
    count, step, flat = rows.shape[0], rows.shape[0] // out.shape[0], rows.reshape(-1)
    starts = np.empty_like(offsets)
    for i in range(out.shape[0]):
        for k in range(offsets.size):
            row = i * step + offsets[k]
            starts[k] = (row - count if row >= count else row) * rows.shape[1]
        _sum_taps(out[i], flat, starts, weights)


@kernel
def scatter_rows(rows: np.ndarray, weights: np.ndarray, offsets: np.ndarray, out: np.ndarray) -> None:
    """Add the adjoint of `gather_rows` to `out`."""
    step = out.shape[0] // rows.shape[0]
    for i in range(rows.shape[0]):
        for k in range(weights.size):
            target, source, weight = out[(i * step + offsets[k]) % out.shape[0]], rows[i], weights[k]
            for j in range(target.size):
                target[j] += weight * source[j]


@kernel
def analyse(image: np.ndarray, filters: np.ndarray, bands: np.ndarray) -> None:
    """One level of PyWavelets' periodised transform into `bands[2 * high_y + high_x]`."""
    height, width, taps = image.shape[0], image.shape[1] // 2, filters.shape[1]
    lead, half = taps // 2 - 1, (width + taps) // 2
    # Along x, a row is split into its even and its odd samples, which makes each tap a plain offset.
    row, phases, flat = np.empty(4 * half, np.float32), np.empty(4 * half, np.float32), image.reshape(-1)
    along_x, along_y = np.empty(taps, np.int64), np.empty(taps, np.int64)
    for k in range(taps):
        along_x[k] = 2 * (k // 2 + k % 2 * half)
    middle, row_pairs = row[2 * lead : 2 * (lead + width)], row.view(np.uint64)
    even, odd = phases.view(np.uint64)[:half], phases.view(np.uint64)[half:]
    for i in range(height // 2):
        for k in range(taps):
            along_y[k] = (2 * i + k - lead) % height * 2 * width
        for high_y in range(2):
            _sum_taps(middle, flat, along_y, filters[high_y])
            _wrap_ends(row_pairs, lead, width)
            for n in range(half):
                even[n], odd[n] = row_pairs[2 * n], row_pairs[2 * n + 1]
            for high_x in range(2):
                _sum_taps(bands[2 * high_y + high_x, i], phases, along_x, filters[high_x])


@kernel
def synthesise(coarse: np.ndarray, bands: np.ndarray, filters: np.ndarray, image: np.ndarray) -> None:
    """The adjoint, and so the inverse, of `analyse`. `coarse` takes the place of `bands[0]`."""
    height, width, taps = bands.shape[1], bands.shape[2] // 2, filters.shape[1]
    lead, span = taps // 2 - 1, width + taps
    # An output sample of one parity draws on half of each filter's taps: on which, and from how far back.
    weights, back, high = (
        np.empty((2, taps), np.float32),
        np.empty((2, taps), np.int64),
        np.empty((2, taps), np.int64),
    )
    for k in range(taps):
        for which in range(2):
            tap = ((k - lead) % 2, k - k % 2 + which)
            weights[tap], back[tap], high[tap] = filters[which, k], (k - lead) // 2, which
    starts = np.empty((2, taps), np.int64)
    for parity in range(2):
        for k in range(taps):
            starts[parity, k] = 2 * (high[parity, k] * span + taps // 2 - back[parity, k])
    wrapped, phases = np.empty(4 * span, np.float32), np.empty((2, 2 * width), np.float32)
    rows = np.empty((2, height, 4 * width), np.float32)
    phase_pairs, row_pairs = phases.view(np.uint64), rows.view(np.uint64)
    wrapped_pairs = wrapped.view(np.uint64).reshape(2, span)
    for high_y in range(2):
        for i in range(height):
            for high_x in range(2):
                source = bands[2 * high_y + high_x, i] if high_y or high_x else coarse[i]
                middle = wrapped[2 * high_x * span + taps :]
                for n in range(2 * width):
                    middle[n] = source[n]
                _wrap_ends(wrapped_pairs[high_x], taps // 2, width)
            for parity in range(2):
                _sum_taps(phases[parity], wrapped, starts[parity], weights[parity])
            interleaved = row_pairs[high_y, i]
            for n in range(width):
                interleaved[2 * n], interleaved[2 * n + 1] = phase_pairs[0, n], phase_pairs[1, n]
    flat = rows.reshape(-1)
    for y in range(2 * height):
        for k in range(taps):
            starts[0, k] = (high[y % 2, k] * height + (y // 2 - back[y % 2, k]) % height) * 4 * width
        _sum_taps(image[y], flat, starts[0], weights[y % 2])
