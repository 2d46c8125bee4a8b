"""How a draft's paint is held in two Labels layers.

Painted and unpainted pixels take different labels, so all of the drawing can be read back from the layers.
napari's own brush, eraser, fill and undo then need no bookkeeping here.
"""

import numpy as np

from napari_pvdamp.viewer.model.mask_draft import UNPAINTED, MaskDraft

DENSITY_OFFSET = 101  # labels 0 to 100 are painted per cent; 101 to 201 show the density beneath
MASK_OFFSET = 2  # 0 is erased and 1 painted in; 2 and 3 are what chance gave


def encode_density(draft: MaskDraft, density: np.ndarray) -> np.ndarray:
    shown = DENSITY_OFFSET + np.ceil(density * 100 - 1e-3)
    covered = (draft.density_paint == UNPAINTED) | (draft.mask_paint != UNPAINTED)
    return np.where(covered, shown, draft.density_paint).astype(np.uint8)


def encode_mask(draft: MaskDraft, mask: np.ndarray) -> np.ndarray:
    # A point painted in that the scan never acquired shows as what it is: unsampled.
    return np.where(draft.mask_paint == mask, mask, MASK_OFFSET + mask).astype(np.uint8)


def decode(labels: np.ndarray, offset: int) -> np.ndarray:
    return np.where(labels < offset, labels.astype(np.int8), np.int8(UNPAINTED))
