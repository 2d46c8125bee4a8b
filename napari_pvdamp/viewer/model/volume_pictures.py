"""What is drawn of a volume while it fills."""

import numpy as np

from napari_pvdamp.pipeline.gathering import Stack


class VolumePictures:
    """Magnitudes, errors and projections, updated by the slice so that the window never waits."""

    def __init__(self, volume: Stack) -> None:
        shape = volume.arrays["image"].shape
        self._volume, self._seen, self._version = volume, np.zeros(shape[0], bool), object()
        self.magnitude, self.error = np.zeros(shape, np.float32), np.zeros(shape, np.float32)
        self.projections = {name: np.zeros(shape[1:], np.float32) for name in ("image", "reference")}

    def refresh(self) -> object:
        """Take in the slices that have finished. The token is a new object whenever there were any."""
        arrays = self._volume.arrays
        for index in np.flatnonzero(self._volume.done & ~self._seen):
            self.magnitude[index] = np.abs(arrays["image"][index])
            if "reference" in arrays:
                self.error[index] = np.abs(arrays["image"][index] - arrays["reference"][index])
            for name, projection in self.projections.items():
                if name in arrays:
                    np.maximum(projection, np.abs(arrays[name][index]), out=projection)
            self._seen[index], self._version = True, object()
        return self._version
