"""What reading a file turns up besides its data."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import Self

PATIENT_KEYWORDS = ("PatientName", "PatientID", "PatientBirthDate", "PatientSex")  # of DICOM


@dataclass(frozen=True)
class Header:
    """What a file says of the sequence and the patient, for an exported image. 0 stands for unknown."""

    repetition_time: float = 0  # ms
    echo_times: tuple[float, ...] = ()  # ms: one for all images, or one for each frame
    flip_angle: float = 0  # degrees
    frame_interval: float = 0  # s
    # Keyed by DICOM keyword. It is never saved with the work, and exported only on request.
    patient: Mapping[str, str] = field(default_factory=dict, repr=False)
    slice_thickness: float = 0  # mm, of a 2-D slice, which may be less than the slices' spacing

    def of_echoes(self, numbers: tuple[int, ...]) -> Self:
        """The header of some echoes, by their numbers from 0."""
        is_known = max(numbers) < len(self.echo_times)
        return replace(self, echo_times=tuple(self.echo_times[each] for each in numbers) if is_known else ())

    def of_frame(self, frame: int) -> Self:
        return self.of_echoes((frame,)) if len(self.echo_times) > 1 else self


class Findings(list[str]):
    """Notes on what was found and assumed. A guess that stays doubtful is a warning instead."""

    def __init__(self, earlier: Iterable[str] = ()) -> None:
        super().__init__(earlier)
        self.warnings: list[str] = [*getattr(earlier, "warnings", ())]
        # For each counter that has several values, such as echo: the one read, and all of them.
        self.counters: dict[str, tuple[int, tuple[int, ...]]] = {**getattr(earlier, "counters", {})}
        self.header: Header = getattr(earlier, "header", Header())
        self.defects: tuple[str, ...] = getattr(earlier, "defects", ())

    def warn(self, text: str) -> None:
        self.warnings.append(text)

    def warn_of_defect(self, text: str) -> None:
        """Warn that every image of the scan is certain to be wrong, in a way that we cannot correct."""
        self.warn(text)
        self.defects = (*self.defects, text)
