"""Reads one DICOM series as a stack of images."""

from collections import defaultdict
from collections.abc import Callable, Iterator
from functools import lru_cache
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pydicom

from napari_pvdamp.errors import InputError
from napari_pvdamp.io import limits
from napari_pvdamp.io.findings import PATIENT_KEYWORDS, Header
from napari_pvdamp.io.images.image_stack import IN_COLOUR, ImageStack, luminance
from napari_pvdamp.io.scanner.geometry import LPS_TO_RAS
from napari_pvdamp.io.selection import ambiguous
from napari_pvdamp.muting import muted

_POSITION_TOLERANCE = 0.01  # mm
_EVEN_SPACING = 0.05  # of a step
_MAX_IMAGES = 200_000  # that the files of a folder declare
_SIGNED = 0.1  # of its range, that a phase or a field map goes under 0 at least
_MOSAICS = {"MOSAIC": "Siemens", "VFRAME": "United Imaging"}
# What is no magnitude, by its words in ImageType or ComplexImageComponent.
_COMPONENTS = {
    "phase": {"P", "PHASE", "PHASE MAP", "VELOCITY MAP"},
    "real": {"R", "REAL"},
    "imaginary": {"I", "IMAGINARY"},
    "field map": {"FIELD_MAP", "FIELDMAP", "FIELD MAP", "B0"},
}
_DECODERS = 'Run: pip install "pylibjpeg[all]" python-gdcm, or export it uncompressed'


class _Image(NamedTuple):
    """What the headers say of one image. An enhanced file holds many."""

    path: Path
    number: int  # within its file
    fields: dict[str, Any]

    def value(self, keyword: str, default: Any = 0) -> Any:
        return default if self.fields.get(keyword) in (None, "") else self.fields[keyword]

    def numbers(self, keyword: str, *default: float) -> np.ndarray:
        return np.array(self.value(keyword, default), float)

    @property
    def types(self) -> set[str]:
        return {*np.ravel(self.value("ImageType", [])).tolist(), self.value("ComplexImageComponent", "")}

    @property
    def component(self) -> str:
        """Empty for a magnitude. A scanner may call the magnitudes of a field map by both words."""
        own = {self.value("ComplexImageComponent", "")} - {"", "MIXED"} or self.types
        found = [name for name, words in _COMPONENTS.items() if words & own]
        return "" if own & {"M", "MAGNITUDE"} or not found else found[0]

    @property
    def rescale(self) -> tuple[float, float]:
        scale = "Rescale" if "RescaleSlope" in self.fields else "RealWorldValue"
        return float(self.value(f"{scale}Slope", 1)), float(self.value(f"{scale}Intercept"))


_KEYWORDS = (
    *("ImagePositionPatient", "ImageOrientationPatient", "PixelSpacing", "SliceThickness", "Rows", "Columns"),
    *(
        "RescaleSlope",
        "RescaleIntercept",
        "RealWorldValueIntercept",
        "EchoTime",
        "EffectiveEchoTime",
        "RepetitionTime",
        "FlipAngle",
    ),
    *(
        "TemporalPositionIdentifier",
        "InstanceNumber",
        "TemporalResolution",
        "ImageType",
        "RealWorldValueSlope",
    ),
    *("ComplexImageComponent", "PixelRepresentation"),
    *("SOPInstanceUID", "SeriesInstanceUID", "SeriesNumber", "SeriesDescription", *PATIENT_KEYWORDS),
)


def is_dicom(path: Path) -> bool:
    with path.open("rb") as file:
        return file.read(132)[128:] == b"DICM"


def _images_in(path: Path) -> Iterator[_Image]:
    dataset = pydicom.dcmread(path, stop_before_pixels=True)
    shared, per_frame = (
        dataset.get(f"{kind}FunctionalGroupsSequence", []) for kind in ("Shared", "PerFrame")
    )
    count = int(dataset.get("NumberOfFrames") or 1) if "Rows" in dataset else 0
    limits.check_count(count, limits.MAX_SLICES, "frames", "Export a part of them")

    def fields(*items: Any) -> dict[str, Any]:
        return {key: item.get(key) for item in items for key in _KEYWORDS if key in item}

    common = fields(dataset, *dataset.get("RealWorldValueMappingSequence", [])[:1])
    for number in range(count):
        groups = [*shared, *per_frame[number : number + 1]]
        items = [each.value[0] for group in groups for each in group if each.VR == "SQ" and each.value]
        yield _Image(path, number, common | fields(*items) if items else common)


def _kind(image: _Image) -> tuple[Any, ...]:
    """What the images of one stack share. A series may hold a scout in three planes, or phases as well."""
    orientation = image.numbers("ImageOrientationPatient").round(2) + 0
    return *map(image.value, ("SeriesInstanceUID", "Rows", "Columns")), *orientation.tolist(), image.component


def _chosen_images(source: Path, variable: str | None, notes: list[str]) -> list[_Image]:
    """The series that `variable` names in a folder, or the one that a file belongs to."""
    stacks: dict[tuple[Any, ...], list[_Image]] = defaultdict(list)
    paths, seen = source.rglob("*") if source.is_dir() else source.parent.iterdir(), set()
    for path in sorted(paths, key=lambda path: (path != source, path)):
        try:
            images = [*_images_in(path)] if path.is_file() and is_dicom(path) else []
        except Exception as error:
            if source.is_dir() or path == source:  # a neighbour may have nothing to do with it
                is_named = isinstance(error, InputError)
                raise InputError(
                    f"{path.name}: {error}" if is_named else f"{path.name} is damaged, or cannot be read"
                ) from None
            continue
        for image in images:
            if (key := (image.value("SOPInstanceUID", path), image.number)) not in seen:  # or it is a copy
                seen.add(key)
                stacks[_kind(image)].append(image)
        limits.check_count(len(seen), _MAX_IMAGES, "images", "Give one series a folder of its own")
    named: dict[str, list[_Image]] = {}
    for images in stacks.values():
        if source.is_dir() or any(image.path == source for image in images):
            name = f"series {images[0].value('SeriesNumber', '')} {images[0].value('SeriesDescription', '')}"
            name = " ".join([*name.split(), *images[0].component.split()])
            named[f"{name} ({len(named) + 1})" if name in named else name] = images
    if not named:
        raise InputError("it holds no DICOM image")
    if variable in named or (len(named) == 1 and not variable):
        return named[variable or next(iter(named))]
    parts = {images[0].component: images for images in named.values()}
    if not variable and "" in parts and len({_kind(images[0])[:-1] for images in named.values()}) == 1:
        notes.append(f"Its magnitudes were read, and not its {' or '.join(filter(None, parts))} images.")
        return parts[""]
    problem = f"it holds no '{variable}'" if variable else "it holds several DICOM series"
    raise ambiguous(problem, "variable", [*named])


def _echo_time(image: _Image) -> float:
    return float(image.value("EchoTime") or image.value("EffectiveEchoTime"))


def _in_order(images: list[_Image]) -> list[list[_Image]]:
    """The frames of each slice, in order along their normal, and running the way that they are numbered."""
    across, down = images[0].numbers("ImageOrientationPatient", 1, 0, 0, 0, 1, 0).reshape(2, 3)
    normal, places = np.cross(across, down), defaultdict(list)
    keys = ("TemporalPositionIdentifier", "InstanceNumber")
    for rank, image in enumerate(sorted(images, key=lambda each: (_echo_time(each), *map(each.value, keys)))):
        position = image.numbers("ImagePositionPatient")
        places[round(float(position @ normal) / _POSITION_TOLERANCE) if position.size else rank].append(image)
    if len({*map(len, places.values())}) > 1:
        raise InputError("its slices do not all have as many echoes or frames. Some files may be missing")
    slices = [places[height] for height in sorted(places)]
    return (
        slices[::-1]
        if slices[0][0].value("InstanceNumber") > slices[-1][0].value("InstanceNumber")
        else slices
    )


def _geometry(slices: list[_Image], notes: list[str]) -> tuple[Any, np.ndarray | None]:
    """The voxel size and the affine, as far as they are known."""
    first, positions = slices[0], np.array([each.numbers("ImagePositionPatient") for each in slices])
    if (spacing := first.numbers("PixelSpacing")).size != 2:
        return None, None
    thickness, orientation = float(first.value("SliceThickness", 1)), first.numbers("ImageOrientationPatient")
    if orientation.size != 6 or not positions.size:
        return (thickness, *spacing.tolist()), None
    across, down = orientation.reshape(2, 3)
    steps = np.diff(positions, axis=0) if len(slices) > 1 else np.cross(across, down)[None] * thickness
    step = np.median(steps, axis=0)
    voxel_size = (float(np.linalg.norm(step)), *spacing.tolist())
    if np.abs(steps - step).max() > _EVEN_SPACING * voxel_size[0]:
        notes.append("The slices are not evenly spaced, so no orientation is given. Some may be missing.")
        return voxel_size, None
    columns = np.transpose([step, down * spacing[0], across * spacing[1], positions[0]])
    return voxel_size, LPS_TO_RAS @ np.vstack([columns, [0, 0, 0, 1]])


def _pixels(path: Path) -> np.ndarray:
    """(image, row, column[, colour]) of one file."""
    dataset = pydicom.dcmread(path)
    try:
        values = dataset.pixel_array
    except Exception as error:
        syntax = dataset.file_meta.TransferSyntaxUID
        if not syntax.is_compressed:
            raise InputError(f"the pixels of {path.name} are missing or cut off") from error
        raise InputError(
            f"it is compressed as {syntax.name}, which could not be decoded. {_DECODERS}"
        ) from error
    if dataset.PhotometricInterpretation == "PALETTE COLOR":
        values = pydicom.pixels.apply_color_lut(values, dataset)
    if dataset.PhotometricInterpretation == "MONOCHROME1":  # inverted about the stored range
        values = (-1 if dataset.PixelRepresentation else 2**dataset.BitsStored - 1) - values
    return values if int(dataset.get("NumberOfFrames") or 1) > 1 else values[None]


def _without_signed(
    images: list[_Image], read: Callable[[_Image], np.ndarray], notes: list[str]
) -> list[_Image]:
    """Leave out phases and field maps that only their negative values mark, as in GE's series."""
    may_be_signed = any(each.value("PixelRepresentation") or each.rescale[1] < 0 for each in images)
    if not may_be_signed or len({(*each.numbers("ImagePositionPatient"),) for each in images}) == len(images):
        return images
    ranges = np.array([(plane.min(), plane.max()) for plane in map(read, images)])
    is_signed = ranges[:, 0] < -_SIGNED * np.ptp(ranges, axis=1)
    kept = [image for image, signed in zip(images, is_signed, strict=True) if not signed]
    places = [{(*each.numbers("ImagePositionPatient"),) for each in some} for some in (kept, images)]
    if (
        not is_signed.any()
        or places[0] != places[1]
        or not ranges[~is_signed].any()
        or ranges[~is_signed].min() < 0
    ):
        return images
    notes.append(
        f"{is_signed.sum()} images with negative values, such as phases or a field map, were left out."
    )
    return kept


def read_dicom(source: Path, variable: str | None) -> ImageStack:
    notes, pixels = list[str](), lru_cache(maxsize=1)(_pixels)

    def read(image: _Image) -> np.ndarray:
        if (plane := pixels(image.path)[image.number]).ndim == 3:
            plane = luminance(plane)
            notes.extend({IN_COLOUR} - {*notes})
        return plane * image.rescale[0] + image.rescale[1]

    with muted(module="pydicom"):  # pydicom warns of every slip in a header
        images = _chosen_images(source, variable, notes)
        for word in images[0].types & {*_MOSAICS}:
            raise InputError(
                f"its slices are tiled as a {_MOSAICS[word]} mosaic. Convert it to NIfTI, as with dcm2niix"
            )
        notes += [f"These are {images[0].component} images, and no magnitudes."] * bool(images[0].component)
        plane = images[0].value("Rows"), images[0].value("Columns")
        limits.check_scan_shape((len(images), 1, *plane))
        limits.check_image_size((len(images), *plane))
        slices = _in_order(_without_signed(images, read, notes))
        first, values = slices[0][0], np.empty((len(slices[0]), len(slices), *plane), np.float32)
        for place, frames in enumerate(slices):
            for frame, image in enumerate(frames):
                values[frame, place] = read(image)
    files = (*dict.fromkeys(image.path for frames in slices for image in frames),)
    if len(files) > 1 and not source.is_dir():
        notes.append(f"The {len(files)} files of its series were read.")
    echo_times = (*map(_echo_time, slices[0]),)
    has_echoes = len({*echo_times}) > 1
    header = Header(
        float(first.value("RepetitionTime")),
        echo_times if has_echoes else echo_times[:1],
        float(first.value("FlipAngle")),
        float(first.value("TemporalResolution")) / 1000,
        {key: str(first.fields[key]) for key in PATIENT_KEYWORDS if first.value(key)},
        float(first.value("SliceThickness")),
    )
    geometry = _geometry([frames[0] for frames in slices], notes)
    return ImageStack(
        values, source.name, *geometry, (*notes,), "echo" if has_echoes else "frame", header, files
    )
