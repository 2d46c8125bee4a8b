"""Ways in which a mask breaks P-VDAMP's assumption of independent random samples."""

from dataclasses import dataclass

import numpy as np
import scipy.fft

from napari_pvdamp.mri.acquisition import calibration_window

_USE_REFINED = "Expect leftover aliasing and a wrong τ. The refined method takes any mask."


@dataclass(frozen=True)
class MaskFault:
    text: str
    breaks_model: bool  # false if P-VDAMP still works on what was sampled


def _pattern(mask: np.ndarray, density: np.ndarray) -> str | None:
    """Name the structure, if any, that shows in the autocorrelation of mask - density."""
    uncertain = (density > 0) & (density < 1)
    if uncertain.sum() < 64:
        return None
    surprise = (mask - density) * uncertain
    correlation = scipy.fft.irfft2(np.abs(scipy.fft.rfft2(surprise)) ** 2, mask.shape)
    correlation /= correlation[0, 0]
    correlation[0, 0] = 0
    chance = 6 / np.sqrt(min(mask[uncertain].sum(), (~mask[uncertain]).sum()) + 1)
    if max(correlation[0, 1:4].min(), correlation[1:4, 0].min()) > 0.6:
        return "samples whole lines"
    if correlation[:9].max() > max(0.6, min(chance, 0.8)):
        return "is a regular grid"
    if correlation[np.ix_([0, 1], [-1, 0, 1])].sum() / 5 > max(0.15, chance):
        return "follows strokes or trajectories"
    return None


def random_lines_axis(mask: np.ndarray, density: np.ndarray) -> int | None:
    """The axis along which whole lines were drawn at random; None for other masks, and for even spacing."""
    # Seen from across, a line mask is made of whole lines too, but none of those is left out.
    axis = int(np.argmax([np.count_nonzero(np.diff(mask.any(1 - each))) for each in (0, 1)]))
    counts, uncertain = mask.sum(1 - axis), (mask & (density < 1)).sum(1 - axis)
    taken, by_chance = np.flatnonzero(counts), uncertain > counts / 2
    if np.median(counts[taken]) < 0.9 * mask.any(axis).sum() or np.count_nonzero(by_chance) < 8:
        return None
    gaps = np.diff(taken)[by_chance[taken[1:]]]
    return None if np.mean((np.abs(np.diff(gaps)) <= 1) & (gaps[1:] > 1)) > 0.7 else axis


def mask_faults(
    mask: np.ndarray, density: np.ndarray, centre: tuple[int, int], holes: float = 0.0
) -> list[MaskFault]:
    faults = []
    expected, spread = density.sum(), np.sqrt((density * (1 - density)).sum())
    if pattern := _pattern(mask, density):
        text = f"The mask {pattern}, but P-VDAMP assumes independent random points. {_USE_REFINED}"
        faults.append(MaskFault(text, True))
    elif abs(mask.sum() - expected) > 0.15 * expected + 6 * spread:
        text = f"The mask has {mask.sum()} samples, but its density predicts {expected:.0f}. {_USE_REFINED}"
        faults.append(MaskFault(text, True))
    if calibration_window(mask, centre, size=8) is None:
        text = "The centre of k-space is not fully sampled, so the image's contrast is unreliable."
        faults.append(MaskFault(text, False))
    if holes:
        text = (
            f"{holes:.1%} of k-space has zero probability: it is not recovered without bias, and τ omits it."
        )
        faults.append(MaskFault(text, False))
    return faults
