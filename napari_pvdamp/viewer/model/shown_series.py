"""Each method's frames of the slice in view, with the curves and scores that follow from them."""

from dataclasses import dataclass

import numpy as np
import scipy

from napari_pvdamp.methods.method_table import Method
from napari_pvdamp.mri.nmse import masked_nmse, object_mask
from napari_pvdamp.pipeline.prediction.error_figure import predicted_nmse
from napari_pvdamp.viewer.model.results import Results
from napari_pvdamp.viewer.model.volume_work import VolumeWork


@dataclass(frozen=True, eq=False)
class ShownSeries:
    work: VolumeWork
    label: str
    frames: slice  # among the scan's slices

    @property
    def method(self) -> Method:
        return self.work.method

    @property
    def colour(self) -> str:
        return self.method.colour

    @property
    def done(self) -> np.ndarray:
        return self.work.volume.done[self.frames]

    @property
    def images(self) -> np.ndarray:
        return self.work.volume.arrays["image"][self.frames]

    @property
    def reference(self) -> np.ndarray | None:
        """The true frames, which are black until they are done."""
        if not self.work.has_reference:
            return None
        known = self.work.volume.arrays.get("reference")
        return np.zeros_like(self.images) if known is None else known[self.frames]

    @property
    def error_std(self) -> np.ndarray | None:
        return None if self.work.error_std is None else self.work.error_std[self.frames]

    @property
    def arrays(self) -> dict[str, np.ndarray]:
        """Its images and any predicted error, by the names that files give them."""
        return {"image": self.images} | (
            {} if self.error_std is None else {"validation_error_std": self.error_std}
        )

    def predicted_nmse_of(self, frame: int, region: np.ndarray | None) -> float:
        std = self.error_std
        return np.nan if std is None else predicted_nmse(self.images[frame], std[frame], region)

    def nmse_of(self, frame: int, region: np.ndarray | None) -> float:
        """One frame's NMSE in dB. NaN while there is nothing to score."""
        if (reference := self.reference) is None or not self.done[frame]:
            return np.nan
        truth = reference[frame]
        scored = object_mask(truth) & (True if region is None else region)
        return masked_nmse(self.images[frame], truth, scored)


def shown_series(results: Results) -> list[ShownSeries]:
    if (series := results.series).is_single:
        return []
    labels, frames = results.labels(), slice(series.slice_at(results.slice_index), None, series.slices)
    return [ShownSeries(work, labels[work], frames) for work in results.volumes.values()]


def space_time_profile(images: np.ndarray, ends: list[list[float]]) -> np.ndarray:
    """The magnitude along a line, across, against time, downward. It is stretched to an image's shape."""
    count, height, width = images.shape
    points = np.linspace(ends[0], ends[1], width).T
    rows = np.stack([scipy.ndimage.map_coordinates(np.abs(image), points, order=1) for image in images])
    return rows[np.arange(max(height, count)) * count // max(height, count)]
