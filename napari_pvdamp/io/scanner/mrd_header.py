"""The XML header of ISMRMRD, which fastMRI files carry too.

Read without its schema, so that every version's headers are accepted.
"""

import math
import re
from dataclasses import dataclass
from xml.etree import ElementTree

from napari_pvdamp.io.findings import Header
from napari_pvdamp.io.guard import damaged

_PATIENT = {
    "PatientName": "patientName",
    "PatientID": "patientID",
    "PatientBirthDate": "patientBirthdate",
    "PatientSex": "patientGender",
}


@dataclass(frozen=True)
class Encoding:
    """One <encoding>. Triples are (readout, phase, partition); a missing number is 0."""

    trajectory: str
    matrix: tuple[int, ...]
    field_of_view: tuple[float, ...]  # mm
    recon_matrix: tuple[int, ...]
    recon_field_of_view: tuple[float, ...]
    centre_line: int | None
    last_line: int | None
    centre_partition: int | None
    calibration_mode: str
    multiband: int

    @property
    def thickness(self) -> float:
        """A slice's thickness. A 2-D scan's encoded space may be thicker than what was excited."""
        if self.matrix[2] > 1:
            return self.field_of_view[2] / self.matrix[2]
        return self.recon_field_of_view[2] or self.field_of_view[2]


def _root(xml: bytes) -> ElementTree.Element:
    try:
        return ElementTree.fromstring(xml.strip(b"\0 \t\r\n"))
    except (ElementTree.ParseError, LookupError, ValueError) as error:
        raise damaged(f"its XML header cannot be parsed: {error}") from error


def parse_encodings(xml: bytes) -> list[Encoding]:
    return [_encoding(element) for element in _root(xml).findall("{*}encoding")]


def vendor(xml: bytes) -> str:
    return (_root(xml).findtext("{*}acquisitionSystemInformation/{*}systemVendor") or "").strip().lower()


def parse_header(xml: bytes) -> Header:
    root = _root(xml)

    def numbers(tag: str) -> tuple[float, ...]:
        texts = ((each.text or "").strip() for each in root.findall(f"{{*}}sequenceParameters/{{*}}{tag}"))
        return tuple(float(text) for text in texts if re.fullmatch(r"\d{1,9}\.?\d*(e-?\d)?", text))

    found = {key: root.findtext(f"{{*}}subjectInformation/{{*}}{tag}") for key, tag in _PATIENT.items()}
    patient = {key: text.strip() for key, text in found.items() if text}
    return Header((*numbers("TR"), 0)[0], numbers("TE"), (*numbers("flipAngle_deg"), 0)[0], patient=patient)


def _encoding(element: ElementTree.Element) -> Encoding:
    def text(*tags: str) -> str:
        return (element.findtext("/".join(f"{{*}}{tag}" for tag in tags)) or "").strip()

    def number(*tags: str) -> float:
        value = float(text(*tags) or 0)
        if not math.isfinite(value) or value < 0:
            raise damaged(f"its XML header gives {tags[-2]} as {value}")
        return value

    def triple(space: str, quantity: str) -> tuple[float, ...]:
        return tuple(number(space, quantity, axis) for axis in "xyz")

    def limit(step: int, bound: str) -> int | None:
        tags = ("encodingLimits", f"kspace_encoding_step_{step}", bound)
        return int(number(*tags)) if text(*tags) else None

    return Encoding(
        trajectory=text("trajectory").lower() or "cartesian",
        matrix=tuple(map(int, triple("encodedSpace", "matrixSize"))),
        field_of_view=triple("encodedSpace", "fieldOfView_mm"),
        recon_matrix=tuple(map(int, triple("reconSpace", "matrixSize"))),
        recon_field_of_view=triple("reconSpace", "fieldOfView_mm"),
        centre_line=limit(1, "center"),
        last_line=limit(1, "maximum"),
        centre_partition=limit(2, "center"),
        calibration_mode=text("parallelImaging", "calibrationMode").lower(),
        multiband=int(number("parallelImaging", "multiband", "multiband_factor")),
    )
