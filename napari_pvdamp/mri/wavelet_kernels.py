"""Periodic filter banks. Complex rows are passed as float32 pairs, so that every inner loop vectorises."""

import numpy as np

from napari_pvdamp.mri.jit import inlined, kernel


@inlined
def _add_taps(target: np.ndarray, flat: np.ndarray, starts: np.ndarray, weights: np.ndarray) -> None:
    """target += Σ_k weights[k] flat[starts[k]:], four taps to a pass, since memory is the limit."""
    whole = weights.size - weights.size % 4
    for k in range(0, whole, 4):
        a, b, c, d = (
            np.uint64(starts[k]),
            np.uint64(starts[k + 1]),
            np.uint64(starts[k + 2]),
            np.uint64(starts[k + 3]),
        )
        wa, wb, wc, wd = weights[k], weights[k + 1], weights[k + 2], weights[k + 3]
        for j in range(np.uint64(target.size)):
            target[j] += wa * flat[a + j] + wb * flat[b + j] + wc * flat[c + j] + wd * flat[d + j]
    for k in range(whole, weights.size):
        a, wa = np.uint64(starts[k]), weights[k]
        for j in range(np.uint64(target.size)):
            target[j] += wa * flat[a + j]


@kernel
def gather_rows(rows: np.ndarray, weights: np.ndarray, offsets: np.ndarray, out: np.ndarray) -> None:
    """out[i] += Σ_k weights[k] rows[i step + offsets[k]], periodically. Offsets lie within one period."""
    count, step, flat = rows.shape[0], rows.shape[0] // out.shape[0], rows.reshape(-1)
    starts = np.empty_like(offsets)
    for i in range(out.shape[0]):
        for k in range(offsets.size):
            row = i * step + offsets[k]
            starts[k] = (row - count if row >= count else row) * rows.shape[1]
        _add_taps(out[i], flat, starts, weights)


@kernel
def scatter_rows(rows: np.ndarray, weights: np.ndarray, offsets: np.ndarray, out: np.ndarray) -> None:
    """The adjoint of `gather_rows`."""
    step = out.shape[0] // rows.shape[0]
    for i in range(rows.shape[0]):
        for k in range(weights.size):
            target, source, weight = out[(i * step + offsets[k]) % out.shape[0]], rows[i], weights[k]
            for j in range(target.size):
                target[j] += weight * source[j]


@kernel
def analyse(image: np.ndarray, filters: np.ndarray, bands: np.ndarray) -> None:
    """One level of PyWavelets' periodised transform into zeroed `bands[2 * high_y + high_x]`."""
    height, width, taps = image.shape[0], image.shape[1] // 2, filters.shape[1]
    lead, half = taps // 2 - 1, (width + taps) // 2
    # Along x, a row is split into its even and its odd samples, which makes each tap a plain offset.
    row, phases, flat = np.empty(2 * width, np.float32), np.empty(4 * half, np.float32), image.reshape(-1)
    source, along_x, along_y = (
        np.empty(2 * half, np.uint32),
        np.empty(taps, np.int64),
        np.empty(taps, np.int64),
    )
    for n in range(2 * half):
        source[n // 2 + n % 2 * half] = (n - lead) % width
    for k in range(taps):
        along_x[k] = 2 * (k // 2 + k % 2 * half)
    row_pairs, phase_pairs = row.view(np.uint64), phases.view(np.uint64)
    for i in range(height // 2):
        for k in range(taps):
            along_y[k] = (2 * i + k - lead) % height * 2 * width
        for high_y in range(2):
            row[:] = 0
            _add_taps(row, flat, along_y, filters[high_y])
            for n in range(source.size):
                phase_pairs[n] = row_pairs[source[n]]
            for high_x in range(2):
                _add_taps(bands[2 * high_y + high_x, i], phases, along_x, filters[high_x])


@kernel
def synthesise(bands: np.ndarray, filters: np.ndarray, image: np.ndarray) -> None:
    """The adjoint, and so the inverse, of `analyse`, into a zeroed `image`."""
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
            place = ((k - lead) % 2, k - k % 2 + which)
            weights[place], back[place], high[place] = filters[which, k], (k - lead) // 2, which
    source, starts = np.empty(span, np.uint32), np.empty((2, taps), np.int64)
    for n in range(span):
        source[n] = (n - taps // 2) % width
    for parity in range(2):
        for k in range(taps):
            starts[parity, k] = 2 * (high[parity, k] * span + taps // 2 - back[parity, k])
    wrapped, phases = np.empty(4 * span, np.float32), np.empty((2, 2 * width), np.float32)
    rows = np.empty((2, height, 4 * width), np.float32)
    band_pairs, wrapped_pairs, phase_pairs, row_pairs = (
        bands.view(np.uint64),
        wrapped.view(np.uint64),
        phases.view(np.uint64),
        rows.view(np.uint64),
    )
    for high_y in range(2):
        for i in range(height):
            for high_x in range(2):
                for n in range(span):
                    wrapped_pairs[np.uint32(high_x * span + n)] = band_pairs[
                        2 * high_y + high_x, i, source[n]
                    ]
            for parity in range(2):
                phases[parity] = 0
                _add_taps(phases[parity], wrapped, starts[parity], weights[parity])
            for n in range(width):
                row_pairs[high_y, i, 2 * n], row_pairs[high_y, i, 2 * n + 1] = (
                    phase_pairs[0, n],
                    phase_pairs[1, n],
                )
    flat = rows.reshape(-1)
    for y in range(2 * height):
        for k in range(taps):
            starts[0, k] = (high[y % 2, k] * height + (y // 2 - back[y % 2, k]) % height) * 4 * width
        _add_taps(image[y], flat, starts[0], weights[y % 2])
