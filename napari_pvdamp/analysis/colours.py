"""The scale of errors and the colour of what the user drew, for the window and every figure."""

from collections.abc import Iterable

import numpy as np

HIGHLIGHT = "#5fe3ff"  # no colour map here has it
_ERROR_TOPS = (0.001, 0.002, 0.005, 0.01, 0.02, 0.04, 0.08, 0.15, 0.3)  # of the peak
_PAPERS_TOP, _ERROR_PERCENTILE = 0.08, 99.5
_ROUND_OFF = 1e-5  # of the peak: the error of a fully sampled image


def error_level(error: np.ndarray) -> float:
    """Measure the size that an error map reaches in all but a few pixels."""
    return float(np.percentile(np.abs(np.nan_to_num(error)), _ERROR_PERCENTILE))


def error_top(levels: Iterable[float], peak: float) -> float:
    """Choose the top of a scale that several error maps share, so that the faintest shows its structure."""
    least = min((level / peak for level in levels if level > _ROUND_OFF * peak), default=_PAPERS_TOP)
    return peak * next((top for top in _ERROR_TOPS if top >= least), _ERROR_TOPS[-1])
