"""What a file says of the sequence and the patient, as far as an exported image can use it."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Self

PATIENT_KEYWORDS = ("PatientName", "PatientID", "PatientBirthDate", "PatientSex")  # of DICOM


@dataclass(frozen=True)
class Header:
    """0 stands for what is not known."""

    repetition_time: float = 0  # ms
    echo_times: tuple[float, ...] = ()  # ms: one for all images, or one for each frame
    flip_angle: float = 0  # degrees
    frame_interval: float = 0  # s
    # By those keywords. It is never saved with the work, and exported only on request.
    patient: Mapping[str, str] = field(default_factory=dict, repr=False)

    def of_echoes(self, numbers: tuple[int, ...]) -> Self:
        """The header of some echoes, by their numbers from 0."""
        is_known = max(numbers) < len(self.echo_times)
        return replace(self, echo_times=tuple(self.echo_times[each] for each in numbers) if is_known else ())

    def of_frame(self, frame: int) -> Self:
        return self.of_echoes((frame,)) if len(self.echo_times) > 1 else self
