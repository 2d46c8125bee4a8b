"""Periodic filter banks. Complex rows are passed as float32 pairs, so that every inner loop vectorises."""

import numpy as np

from napari_pvdamp.mri.jit import kernel


@kernel
def _add_scaled(target: np.ndarray, source: np.ndarray, weight: float) -> None:
    for j in range(target.size):
        target[j] += weight * source[j]


@kernel
def analyse(image: np.ndarray, filters: np.ndarray, bands: np.ndarray) -> None:
    """One level of PyWavelets' periodised transform into zeroed `bands[2 * high_y + high_x]`."""
    height, width = image.shape[0], image.shape[1] // 2
    taps = filters.shape[1]
    lead = taps // 2 - 1
    row = np.empty(2 * width, np.float32)
    phases = np.empty((2, width + taps), np.float32)
    source = np.empty(width + taps, np.uint32)
    for n in range(width + taps):
        source[n] = (n - lead) % width
    row_pairs, even, odd = row.view(np.uint64), phases[0].view(np.uint64), phases[1].view(np.uint64)
    for i in range(height // 2):
        for high_y in range(2):
            row[:] = 0
            for k in range(taps):
                _add_scaled(row, image[(2 * i + k - lead) % height], filters[high_y, k])
            for n in range(even.size):
                even[n] = row_pairs[source[2 * n]]
                odd[n] = row_pairs[source[2 * n + 1]]
            for high_x in range(2):
                target = bands[2 * high_y + high_x, i]
                for k in range(taps):
                    _add_scaled(target, phases[k % 2, k - k % 2 :], filters[high_x, k])


@kernel
def synthesise(bands: np.ndarray, filters: np.ndarray, image: np.ndarray) -> None:
    """The adjoint, and so the inverse, of `analyse`, into a zeroed `image`."""
    height, width = image.shape[0], image.shape[1] // 2
    taps = filters.shape[1]
    lead = taps // 2 - 1
    row = np.empty(2 * width, np.float32)
    phases = np.empty((2, width), np.float32)
    wrapped = np.empty(width + 2 * taps, np.float32)
    source = np.empty(width // 2 + taps, np.uint32)
    for n in range(source.size):
        source[n] = (n - taps // 2) % (width // 2)
    row_pairs, wrapped_pairs = row.view(np.uint64), wrapped.view(np.uint64)
    even, odd = phases[0].view(np.uint64), phases[1].view(np.uint64)
    for i in range(height // 2):
        for high_y in range(2):
            phases[:] = 0
            for high_x in range(2):
                pairs = bands[2 * high_y + high_x, i].view(np.uint64)
                for n in range(source.size):
                    wrapped_pairs[n] = pairs[source[n]]
                for k in range(taps):
                    start = 2 * (taps // 2 - (k - lead) // 2)
                    _add_scaled(phases[(k - lead) % 2], wrapped[start:], filters[high_x, k])
            for n in range(even.size):
                row_pairs[2 * n] = even[n]
                row_pairs[2 * n + 1] = odd[n]
            for k in range(taps):
                _add_scaled(image[(2 * i + k - lead) % height], row, filters[high_y, k])


@kernel
def gather_rows(rows: np.ndarray, weights: np.ndarray, offsets: np.ndarray, out: np.ndarray) -> None:
    """out[i] += sum over k of weights[k] rows[i step + offsets[k]], periodically."""
    step = rows.shape[0] // out.shape[0]
    for i in range(out.shape[0]):
        for k in range(weights.size):
            _add_scaled(out[i], rows[(i * step + offsets[k]) % rows.shape[0]], weights[k])


@kernel
def scatter_rows(rows: np.ndarray, weights: np.ndarray, offsets: np.ndarray, out: np.ndarray) -> None:
    """The adjoint of `gather_rows`."""
    step = out.shape[0] // rows.shape[0]
    for i in range(rows.shape[0]):
        for k in range(weights.size):
            _add_scaled(out[(i * step + offsets[k]) % out.shape[0]], rows[i], weights[k])
