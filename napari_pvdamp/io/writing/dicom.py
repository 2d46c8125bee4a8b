"""Magnitude images as a classic DICOM MR series."""

import os
import re
import tempfile
from collections.abc import Iterator
from contextlib import suppress
from datetime import datetime
from pathlib import Path

import numpy as np
from pydicom import Dataset, FileMetaDataset
from pydicom.uid import ExplicitVRLittleEndian, MRImageStorage, generate_uid
from pydicom.valuerep import format_number_as_ds

from napari_pvdamp.errors import InputError
from napari_pvdamp.io.scanner.geometry import LPS_TO_RAS
from napari_pvdamp.io.writing.image_facts import ImageFacts

_WHITE = 32_767  # many readers take 16 bits for signed
_LONGEST_TEXT = 64  # bytes, of DICOM's long strings and names
_EMPTY_IF_UNKNOWN = (
    *("PatientName", "PatientID", "PatientBirthDate", "PatientSex", "PatientPosition", "StudyID"),
    *("AccessionNumber", "ReferringPhysicianName", "Laterality", "PositionReferenceIndicator"),
    *("ScanOptions", "MRAcquisitionType", "RepetitionTime", "EchoTime", "EchoTrainLength", "Manufacturer"),
)


def _text(text: str) -> str:
    """One value of a long string: with no backslash, which would make it two, and no control character."""
    plain = "".join(each if each.isprintable() else " " for each in text).replace("\\", "/")
    return plain.encode()[:_LONGEST_TEXT].decode(errors="ignore").strip()


def _decimals(values: np.ndarray | list[float]) -> list[str]:
    return [format_number_as_ds(float(each) + 0.0) for each in values]


def _add_patient(dataset: Dataset, facts: ImageFacts) -> None:
    patient = facts.header.patient
    dataset.PatientName = "^".join(_text(patient.get("PatientName", "")).replace("=", " ").split("^")[:5])
    dataset.PatientID = _text(patient.get("PatientID", ""))
    with suppress(ValueError):  # an anonymised header has xxxxxxxx
        born = datetime.strptime(patient.get("PatientBirthDate", "").replace("-", ""), "%Y%m%d")
        dataset.PatientBirthDate = f"{born.year:04}{born:%m%d}"
    dataset.PatientSex = sex if (sex := patient.get("PatientSex", "")) in ("M", "F", "O") else ""


def _what_all_share(facts: ImageFacts, shape: tuple[int, ...], peak: float) -> Dataset:
    dataset, now = Dataset(), datetime.now()
    for keyword in _EMPTY_IF_UNKNOWN:
        setattr(dataset, keyword, None)
    for keyword in ("StudyInstanceUID", "SeriesInstanceUID", "FrameOfReferenceUID"):
        setattr(dataset, keyword, generate_uid(prefix=None))
    dataset.SpecificCharacterSet, dataset.SOPClassUID, dataset.Modality = "ISO_IR 192", MRImageStorage, "MR"
    dataset.ImageType, dataset.SeriesNumber = ["DERIVED", "SECONDARY", "OTHER"], 1
    dataset.ScanningSequence, dataset.SequenceVariant = "RM", "NONE"  # research mode
    dataset.StudyDate, dataset.StudyTime = f"{now:%Y%m%d}", f"{now:%H%M%S}"
    dataset.SeriesDescription = _text(facts.description)
    dataset.DerivationDescription = "Reconstructed by napari-pvdamp. Research use only; not for clinical use."
    unknown = {"position and orientation": facts.affine is None, "voxel size": facts.voxel_size is None}
    if any(unknown.values()):
        dataset.ImageComments = f"Not known, and so made up: {', '.join(k for k in unknown if unknown[k])}."
    dataset.Rows, dataset.Columns = shape
    dataset.SamplesPerPixel, dataset.PhotometricInterpretation = 1, "MONOCHROME2"
    dataset.BitsAllocated, dataset.BitsStored, dataset.HighBit, dataset.PixelRepresentation = 16, 16, 15, 0
    dataset.RescaleIntercept, dataset.RescaleSlope, dataset.RescaleType = "0", f"{peak / _WHITE:.8g}", "US"
    header = facts.header
    timing = {
        "RepetitionTime": header.repetition_time,
        "FlipAngle": header.flip_angle,
        "TemporalResolution": 1000 * header.frame_interval,
    }
    for keyword, value in timing.items():
        if value > 0:
            setattr(dataset, keyword, f"{value:.8g}")
    if facts.with_patient:
        _add_patient(dataset, facts)
    return dataset


def _to_lps(facts: ImageFacts) -> np.ndarray:
    """From (slice, ky, kx) indices to DICOM's patient axes. Slices with no known place are called axial."""
    if facts.affine is not None:
        return LPS_TO_RAS @ facts.affine
    return np.diag([*(facts.voxel_size or (1, 1, 1)), 1.0])[[2, 1, 0, 3]]


def _datasets(images: np.ndarray, facts: ImageFacts) -> Iterator[Dataset]:
    """One dataset, filled in for each image of a (frame, slice, ky, kx) array in turn."""
    frames, slices = images.shape[:2]
    peak = max(float(np.abs(frame).max()) for frame in images) or 1.0
    dataset, place = _what_all_share(facts, images.shape[2:], peak), _to_lps(facts)
    through, down, across = np.linalg.norm(place[:3, :3], axis=0)
    dataset.ImageOrientationPatient = _decimals([*place[:3, 2] / across, *place[:3, 1] / down])
    dataset.PixelSpacing, (dataset.SliceThickness,) = _decimals([down, across]), _decimals([through])
    for number, (frame, slice_index) in enumerate(np.ndindex(frames, slices), 1):
        dataset.SOPInstanceUID, dataset.InstanceNumber = generate_uid(prefix=None), number
        dataset.ImagePositionPatient = _decimals(place[:3] @ [slice_index, 0, 0, 1])
        if echo_time := (*facts.header.of_frame(frame).echo_times, 0)[0]:
            dataset.EchoTime = f"{echo_time:.8g}"
        if facts.series == "echo":
            dataset.EchoNumbers = frame + 1
        elif frames > 1:
            dataset.TemporalPositionIdentifier, dataset.NumberOfTemporalPositions = frame + 1, frames
            dataset.AcquisitionNumber = frame + 1
        dataset.PixelData = (
            np.rint(np.abs(images[frame, slice_index]) / peak * _WHITE).astype("<u2").tobytes()
        )
        yield dataset


def series_files(path: Path) -> list[Path]:
    """The existing files of the series that `path` names, in order."""
    pattern = re.compile(re.escape(path.stem) + r"(_\d{4,})?\.dcm", re.IGNORECASE)
    beside = path.parent.iterdir() if path.parent.is_dir() else ()
    found = (each for each in beside if pattern.fullmatch(each.name))
    return sorted(found, key=lambda each: (len(each.name), each.name))


def refuse_to_overwrite(path: Path) -> None:
    if series_files(path):
        raise InputError(f"{path.parent} holds a series named {path.stem} already. Choose another name.")


def write_dicom(path: Path, images: np.ndarray, facts: ImageFacts) -> None:
    """Write (frame, slice, ky, kx) images as NAME_0001.dcm and so on, or a single one as NAME.dcm.

    All files appear, or none.
    """
    count, placed = images.shape[0] * images.shape[1], []
    names = [f"{path.stem}_{number:04}.dcm" for number in range(1, count + 1)] if count > 1 else [path.name]
    try:
        path.parent.mkdir(exist_ok=True)
        with tempfile.TemporaryDirectory(prefix=".", dir=path.parent) as folder:
            for name, dataset in zip(names, _datasets(images, facts), strict=True):
                dataset.file_meta = FileMetaDataset()
                dataset.file_meta.TransferSyntaxUID = ExplicitVRLittleEndian
                dataset.save_as(Path(folder, name), enforce_file_format=True)
            refuse_to_overwrite(path)
            for name in names:
                (path.parent / name).touch(exist_ok=False)  # fails if another program took the name meanwhile
                placed.append(path.parent / name)
                Path(folder, name).replace(placed[-1])
    except BaseException as error:
        for each in placed:
            each.unlink(missing_ok=True)
        if not isinstance(error, OSError):
            raise
        cause = os.strerror(error.errno) if error.errno else str(error)
        raise InputError(
            f"Could not write {path}: {cause}. Check the folder and the free space on its disk."
        ) from error
