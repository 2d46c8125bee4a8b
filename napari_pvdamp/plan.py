"""Joins a scan to a reconstruction: one task per slice, and the running of them all."""

from collections.abc import Generator
from contextlib import closing
from dataclasses import dataclass, field
from functools import partial

import numpy as np

from napari_pvdamp.checkpoints import Checkpoints
from napari_pvdamp.io import Scan, prepare
from napari_pvdamp.mri.acquisition import sampled_points
from napari_pvdamp.mri.checks import whole_number
from napari_pvdamp.mri.noise import Noise
from napari_pvdamp.mri.threads import core_count
from napari_pvdamp.progress import Progress
from napari_pvdamp.recon.calibration import CoilOptions, SliceData
from napari_pvdamp.recon.scheduling import run_locally, run_on_cluster
from napari_pvdamp.recon.settings import Settings
from napari_pvdamp.recon.task import Solved, Task
from napari_pvdamp.recon.volume import Volume


def slice_data(scan: Scan, index: int) -> SliceData:
    maps, lines = (None if stack is None else stack[index] for stack in (scan.maps, scan.calibration))
    kspace = scan.kspace[index]
    # A density that lies beside fully sampled data is one to draw masks from, not the data's own.
    is_own = scan.density is not None and sampled_points(kspace).sum() < 1.3 * scan.density.sum()
    return SliceData(kspace, maps, lines, scan.noise_covariance, scan.density if is_own else None)


def slice_noise(noise: Noise | None, index: int) -> Noise | None:
    """Each slice gets noise of its own."""
    return noise and noise._replace(seed=noise.seed + 1000 * index)


def split_readout(scan: Scan) -> Generator[Progress, None, None]:
    for fraction in prepare(scan):
        yield Progress("Transforming along the readout", fraction)


@dataclass(frozen=True, eq=False)
class Plan:
    scan: Scan
    settings: Settings
    coils: CoilOptions = field(default_factory=CoilOptions)
    mask: np.ndarray | None = None
    density: np.ndarray | None = None
    reference: np.ndarray | None = None  # (slice, ky, kx)
    retrospective: bool = False
    noise: Noise | None = None

    def task(self, index: int) -> Task:
        reference = (
            None if self.reference is None or not self.reference[index].any() else self.reference[index]
        )
        data = slice_data(self.scan, index)
        density = data.density if self.mask is None and self.density is None else self.density
        noise = slice_noise(self.noise, index)
        return Task(data, self.settings, self.coils, self.mask, density, reference, self.retrospective, noise)

    def empty_volume(self) -> Volume:
        return Volume(self.settings.method, (len(self.scan.kspace), *self.scan.kspace.shape[2:]))

    def fill(
        self,
        volume: Volume,
        workers: int | None = None,
        scheduler: str | None = None,
        checkpoints: Checkpoints | None = None,
    ) -> Generator[Progress, None, Volume]:
        """Reconstruct the slices that `volume` still lacks."""
        workers = core_count() if workers is None else whole_number(workers, "The number of workers", 1)

        def source(index: int) -> Task | Solved:
            return checkpoints.recall(index, self.task(index)) if checkpoints else self.task(index)

        yield from split_readout(self.scan)
        run = (
            partial(run_on_cluster, address=scheduler) if scheduler else partial(run_locally, workers=workers)
        )
        volume.failures.clear()
        with closing(run(source, np.flatnonzero(~volume.done).tolist())) as slices:
            for finished in slices:
                if finished is not None:
                    volume.add(finished)
                    if checkpoints and isinstance(finished.outcome, Solved):
                        checkpoints.keep(finished.place, finished.outcome)
                yield Progress(
                    "Reconstructing slices", (volume.done.sum() + len(volume.failures)) / len(volume.done)
                )
        return volume
