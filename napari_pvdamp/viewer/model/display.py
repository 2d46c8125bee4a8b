"""How the results are being looked at."""

from dataclasses import dataclass

LAST = 10**9  # as an iteration: the last of whichever run is selected


@dataclass(frozen=True)
class Display:
    view: str = "sampling"
    stacked: bool = False  # the user asked for plain layers, one over the other, and not side by side
    napari_stacks: bool = False  # its grid, its 3-D view or a layer of the user's makes them so
    unbiased: bool = False  # P-VDAMP's unbiased image has a row
    angiogram: bool = False  # a volume is scored by its projection
    volume_is_latest: bool = False  # so Compare shows it, and not the slice
    part: str = "magnitude"
    drawing: str | None = None  # what shapes are being drawn for: density, mask, region or pyramid
    layers: str = "both"  # in Compare: images, errors or both
    solo: str | None = None  # the key of the one cell that fills the canvas
    profile: list[list[float]] | None = None  # the ends of a line, in pixels (y, x)
    profiling: bool = False  # a drag draws that line
    predict: bool = False  # errors are predicted even where there is a reference
    noise_maps: bool = False  # the noise and the g-factor take the place of the errors
    repetition_time: float | None = None  # ms, for the scan time
    flicker_on_second: bool = False
    wipe: float = 0.5  # the share of the width that the first of two results has
    windowing: bool = False  # a drag sets window and level
    iteration: int | None = None  # None is the first in State evolution, and the result itself elsewhere
    playing: bool = False
    band: int | None = None
    use_pyramid_region: bool = False

    @property
    def is_stacked(self) -> bool:
        """Whether the layers are stacked, so that napari's slider sets every result's iteration."""
        return self.stacked or self.napari_stacks
