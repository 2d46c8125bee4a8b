"""The masks of fastMRI (Zbontar et al., arXiv:1811.08839), with the random numbers of its validation runs."""

import numpy as np

from napari_pvdamp.errors import InputError

KINDS = ("random", "equispaced", "equispaced_fraction")
_CENTRE_TIMES_R = 0.32  # 8 % of the lines at R = 4, and 4 % at 8


def fastmri_lines(
    count: int, acceleration: float, kind: str, name: str, seed: int = 0
) -> tuple[np.ndarray, np.ndarray]:
    """Choose among `count` lines for the file of this name, and give each one's probability too."""
    if kind not in KINDS:
        raise InputError(f"Unknown fastMRI mask {kind!r}. Choose from {', '.join(KINDS)}.")
    central = round(count * _CENTRE_TIMES_R / acceleration)
    share = (count / acceleration - central) / (count - central)
    random = np.random.RandomState([*map(ord, name), *[seed] * bool(seed)])
    if kind == "random":
        lines = random.uniform(size=count) < share
    else:
        step, end = (round(acceleration), count) if kind == "equispaced" else (1 / share, count - 1)
        share, places = 1 / step, np.arange(random.randint(round(step)), end, step)
        lines = np.isin(np.arange(count), np.rint(places))
    is_central = np.isin(np.arange(count), (count - central + 1) // 2 + np.arange(central))
    return lines | is_central, np.where(is_central, 1, share).astype(np.float32)
