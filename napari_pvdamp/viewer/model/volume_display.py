"""A filling volume's magnitudes and projections, updated by the slice so that the window never waits."""

import numpy as np

from napari_pvdamp.pipeline.volume import Volume


class VolumeDisplay:
    def __init__(self, volume: Volume) -> None:
        shape = volume.arrays["image"].shape
        self._volume, self._seen, self._version = volume, np.zeros(shape[0], bool), object()
        self.magnitude = np.zeros(shape, np.float32)
        self.projections = {name: np.zeros(shape[1:], np.float32) for name in ("image", "reference")}

    def refresh(self) -> object:
        """Take in the slices that have finished. The token is a new object whenever there were any."""
        for index in np.flatnonzero(self._volume.done & ~self._seen):
            self.magnitude[index] = np.abs(self._volume.arrays["image"][index])
            for name, projection in self.projections.items():
                if name in self._volume.arrays:
                    np.maximum(projection, np.abs(self._volume.arrays[name][index]), out=projection)
            self._seen[index], self._version = True, object()
        return self._version

    def reference_slice(self, index: int) -> np.ndarray:
        """Black until that slice is done."""
        reference = self._volume.arrays.get("reference")
        return np.zeros_like(self.magnitude[index]) if reference is None else np.abs(reference[index])
