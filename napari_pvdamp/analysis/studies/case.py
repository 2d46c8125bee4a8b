"""One scan of a study under one mask, while its slices come in."""

from collections.abc import Collection, Iterator
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path

from napari_pvdamp.analysis.outside_images import run_of_image
from napari_pvdamp.analysis.studies.design import SavedResults
from napari_pvdamp.analysis.studies.records import planes_of, stacked
from napari_pvdamp.analysis.studies.slice_job import SliceRuns
from napari_pvdamp.io.images.image_stack import ImageStack
from napari_pvdamp.methods.method_table import Method
from napari_pvdamp.pipeline.gathering import listed
from napari_pvdamp.pipeline.plan import Plan
from napari_pvdamp.pipeline.run import Run
from napari_pvdamp.pipeline.volumes.scheduling import Reason


@dataclass(eq=False)
class Case:
    place: tuple[int, int]
    plan: Plan
    acceleration: float | None
    seed: int | None
    slices: list[int]
    paths: dict[Method, Path]  # of the records that are still to make
    saved: dict[SavedResults, Path]
    share: float  # of all the work
    outcomes: dict[int, SliceRuns | Reason] = field(default_factory=dict)

    def _outcomes_of(self, method: str) -> dict[int, Run | Reason | None]:
        return {
            at: each if isinstance(each, Reason) else each.runs.get(method)
            for at, each in sorted(self.outcomes.items())
        }

    def runs_of(self, method: str) -> dict[int, Run]:
        """A method's runs, by slice."""
        return {at: run for at, run in self._outcomes_of(method).items() if isinstance(run, Run)}

    def failures_of(self, method: str) -> Iterator[Reason]:
        found = self._outcomes_of(method)
        for reason in dict.fromkeys(each for each in found.values() if isinstance(each, Reason)):
            where = f"{listed([at for at in found if found[at] == reason])}: " * (len(self.slices) > 1)
            named = Reason(where + reason)
            named.details = reason.details
            yield named

    def runs_of_image(
        self, stack: ImageStack, label: str, beside: dict[int, Run], taken: Collection[str]
    ) -> dict[int, Run]:
        """Match another tool's volume as a whole to the runs `beside` it, and give a run of each slice."""
        scan, first = self.plan.scan, next(iter(beside.values()))
        match = partial(
            run_of_image,
            stack,
            label,
            planes=planes_of(scan, [*beside]),
            count=len(scan.kspace),
            taken=taken,
        )
        if len(beside) == 1:
            return dict.fromkeys(beside, match(first))
        references = [run.reference for run in beside.values() if run.reference is not None]
        images = stacked([run.result.image for run in beside.values()])
        whole = match(
            replace(
                first,
                result=replace(first.result, image=images),
                reference=stacked(references) if len(references) == len(beside) else None,
            )
        )
        shape = (len(beside), *first.result.image.shape)
        return {
            index: replace(
                whole,
                result=replace(whole.result, image=whole.result.image.reshape(shape)[number]),
                reference=None if whole.reference is None else whole.reference.reshape(shape)[number],
            )
            for number, index in enumerate(beside)
        }
