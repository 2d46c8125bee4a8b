"""Magnitude images as a classic DICOM MR series."""

import re
from collections.abc import Iterator, Mapping
from contextlib import suppress
from datetime import datetime
from pathlib import Path

import numpy as np
import scipy
from pydicom import Dataset, FileMetaDataset
from pydicom.uid import ExplicitVRLittleEndian, MRImageStorage, generate_uid
from pydicom.valuerep import format_number_as_ds

from napari_pvdamp.errors import InputError
from napari_pvdamp.io.scanner.geometry import LPS_TO_RAS
from napari_pvdamp.io.writing.atomic import atomic_write_all
from napari_pvdamp.io.writing.image_facts import ImageFacts

_WHITE = 32_767  # many readers take 16 bits for signed
_MAX_TEXT, _MAX_COMMENT = 64, 10_240  # bytes, of DICOM's long strings and names; of its long texts
_WINDOW_PERCENTILE = 99.8  # a few bright pixels, such as fat or a vessel, may saturate
_MAX_SHEAR = 1e-3  # the cosine between rows and columns that is no more than rounding
_EMPTY_IF_UNKNOWN = (
    *("PatientName", "PatientID", "PatientBirthDate", "PatientSex", "PatientPosition", "StudyID"),
    *("AccessionNumber", "ReferringPhysicianName", "Laterality", "PositionReferenceIndicator"),
    *("ScanOptions", "MRAcquisitionType", "RepetitionTime", "EchoTime", "EchoTrainLength", "Manufacturer"),
)


def _text(text: str, longest: int = _MAX_TEXT) -> str:
    """One value of a long string: with no backslash, which would make it two, and no control character."""
    plain = "".join(each if each.isprintable() else " " for each in text).replace("\\", "/")
    return plain.encode()[:longest].decode(errors="ignore").strip()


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


def _study(facts: ImageFacts, shape: tuple[int, ...]) -> Dataset:
    """Make the attributes that an image's series shares with those of its maps."""
    dataset, now = Dataset(), datetime.now()
    for keyword in _EMPTY_IF_UNKNOWN:
        setattr(dataset, keyword, None)
    for keyword in ("StudyInstanceUID", "FrameOfReferenceUID"):
        setattr(dataset, keyword, generate_uid(prefix=None))
    dataset.SpecificCharacterSet, dataset.SOPClassUID, dataset.Modality = "ISO_IR 192", MRImageStorage, "MR"
    dataset.ImageType = ["DERIVED", "SECONDARY", "OTHER"]
    dataset.ScanningSequence, dataset.SequenceVariant = "RM", "NONE"  # research mode
    dataset.StudyDate, dataset.StudyTime = f"{now:%Y%m%d}", f"{now:%H%M%S}"
    dataset.DerivationDescription = "Reconstructed by napari-pvdamp. Research use only; not for clinical use."
    dataset.Rows, dataset.Columns = shape
    dataset.SamplesPerPixel, dataset.PhotometricInterpretation = 1, "MONOCHROME2"
    dataset.BitsAllocated, dataset.BitsStored, dataset.HighBit, dataset.PixelRepresentation = 16, 16, 15, 0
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


def _add_geometry(dataset: Dataset, facts: ImageFacts) -> None:
    """Add the directions and sizes, and a comment that says how far they are known."""
    axes = _to_lps(facts)[:3, :3]
    _, down, across = sides = np.linalg.norm(axes, axis=0)
    stated = (axes / sides)[:, [2, 1]]
    directions = scipy.linalg.polar(stated)[0].T  # the nearest orthogonal pair, as DICOM allows no other
    spacing = abs(np.cross(*directions) @ axes[:, 0])
    dataset.ImageOrientationPatient, dataset.PixelSpacing = (
        _decimals(directions.ravel()),
        _decimals([down, across]),
    )
    thickness = facts.header.slice_thickness if 0 < facts.header.slice_thickness < np.inf else spacing
    dataset.SliceThickness, dataset.SpacingBetweenSlices = _decimals([thickness, spacing])
    unknown = {"position and orientation": facts.affine is None, "voxel size": facts.voxel_size is None}
    comments = (
        f"Not known, and so made up: {', '.join(k for k in unknown if unknown[k])}." * any(unknown.values()),
        "The scan's rows and columns are sheared; the nearest orthogonal directions are given."
        * bool(abs(stated[:, 0] @ stated[:, 1]) > _MAX_SHEAR),
        facts.provenance.statement,
    )
    dataset.ImageComments = _text(" ".join(filter(None, comments)), _MAX_COMMENT)


def _add_intensity_scale(dataset: Dataset, images: np.ndarray) -> float:
    """Add the window and the data's own scale, and return the magnitude of the highest pixel value.

    An MR image has no rescale. DCMTK would apply one in integers, and show a small scale as black.
    """
    peak = max(float(np.abs(frame).max()) for frame in images) or 1.0
    bright = max(float(np.percentile(np.abs(frame), _WINDOW_PERCENTILE)) for frame in images) or peak
    width = max(round(bright / peak * _WHITE), 2)
    dataset.WindowCenter, dataset.WindowWidth = width // 2, width
    mapping, units = Dataset(), Dataset()
    units.CodeValue, units.CodingSchemeDesignator, units.CodeMeaning = "[arb'U]", "UCUM", "arbitrary unit"
    mapping.LUTExplanation, mapping.LUTLabel = "The scale of the raw data", "DATA"
    mapping.add_new("RealWorldValueFirstValueMapped", "US", 0)
    mapping.add_new("RealWorldValueLastValueMapped", "US", _WHITE)
    mapping.RealWorldValueIntercept, mapping.RealWorldValueSlope = 0.0, peak / _WHITE
    mapping.MeasurementUnitsCodeSequence, dataset.RealWorldValueMappingSequence = [units], [mapping]
    return peak


def _datasets(dataset: Dataset, images: np.ndarray, facts: ImageFacts) -> Iterator[Dataset]:
    """Fill in one dataset for each image of a (frame, slice, ky, kx) array in turn."""
    (frames, slices), place = images.shape[:2], _to_lps(facts)
    peak = _add_intensity_scale(dataset, images)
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


def _file_names(path: Path, count: int) -> list[Path]:
    if count == 1:
        return [path]
    return [path.with_name(f"{path.stem}_{number:04}.dcm") for number in range(1, count + 1)]


def write_dicom(stacks: Mapping[Path, tuple[str, np.ndarray]], facts: ImageFacts) -> list[Path]:
    """Write titled (frame, slice, ky, kx) stacks of one shape as the series of one study, all or none.

    Each is NAME_0001.dcm and so on, or NAME.dcm for a single image. Returns those files.
    """
    first, (_, images) = next(iter(stacks.items()))
    for path in stacks:
        refuse_to_overwrite(path)
    study = _study(facts, images.shape[2:])
    _add_geometry(study, facts)
    paths = [each for path in stacks for each in _file_names(path, images.shape[0] * images.shape[1])]
    with atomic_write_all(paths, overwrite=False) as temporaries:
        first.parent.mkdir(exist_ok=True)
        waiting = iter(temporaries)
        for number, (title, images) in enumerate(stacks.values(), 1):
            study.SeriesInstanceUID, study.SeriesNumber = generate_uid(prefix=None), number
            study.SeriesDescription = _text(", ".join(filter(None, (title, facts.provenance.description))))
            for dataset in _datasets(study, images, facts):
                dataset.file_meta = FileMetaDataset()
                dataset.file_meta.TransferSyntaxUID = ExplicitVRLittleEndian
                dataset.save_as(next(waiting), enforce_file_format=True)
    return paths
