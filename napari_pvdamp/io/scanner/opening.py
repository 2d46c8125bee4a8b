"""Opens a scanner's raw data with its format's module, and chooses the reader for its samples."""

from collections.abc import Mapping
from importlib import import_module

from napari_pvdamp.errors import InputError
from napari_pvdamp.io.containers.array_file import ArrayFile
from napari_pvdamp.io.non_cartesian.shots import ShotReader
from napari_pvdamp.io.options import ReadingOptions
from napari_pvdamp.io.scanner.scanner_reader import ScannerReader


def scanner_reader(
    file: ArrayFile, options: ReadingOptions, select: Mapping[str, int]
) -> ScannerReader | ShotReader:
    if options.axes or options.domain == "image":
        raise InputError(f"{file.format} data is k-space with known axes; leave out --axes and --domain")
    raw = import_module(f"{__package__}.{file.convention}").open_raw(file.path, options.variable, select)
    if raw.sequence_file is not None or options.sequence_file:
        from napari_pvdamp.io.scanner import pulseq

        raw, options = pulseq.placed(raw, options)
    if raw.doubt and not options.domain:
        raise InputError(f"{raw.doubt}. --domain kspace reads its lines as they are numbered")
    if raw.doubt:
        raw.notes.warn(f"The image may be garbled: {raw.doubt}.")
    if raw.off_grid or options.trajectory is not None:
        return ShotReader(raw, options)
    return ScannerReader(raw, select, check=not options.domain)
