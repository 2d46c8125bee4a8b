"""Opens a scanner's raw data with its format's module, and chooses the reader for its samples."""

from collections.abc import Mapping
from importlib import import_module

import numpy as np

from napari_pvdamp.errors import InputError
from napari_pvdamp.io.containers.array_file import ArrayFile
from napari_pvdamp.io.formats import SCANNER_FORMATS
from napari_pvdamp.io.non_cartesian.shots import ShotReader
from napari_pvdamp.io.options import ReadingOptions
from napari_pvdamp.io.scanner import pulseq
from napari_pvdamp.io.scanner.pulseq.sequence import Sequence
from napari_pvdamp.io.scanner.pulseq.signal_array import signal_as_raw
from napari_pvdamp.io.scanner.readouts import RawData
from napari_pvdamp.io.scanner.scanner_reader import ScannerReader


def _was_made_by_sequence_beside(raw: RawData) -> bool:
    """Whether a converted Pulseq scan, whose counters only run, has a sequence of its own name."""
    lines = raw.table["line"][raw.table["is_image"]]
    only_runs = np.isin(np.diff(lines), (0, 1)).all() and not (raw.off_grid and raw.read_trajectories)
    return bool(only_runs) and raw.path.with_suffix(".seq").is_file()


def _opened(file: ArrayFile, options: ReadingOptions, select: Mapping[str, int]) -> RawData:
    if file.convention in SCANNER_FORMATS:
        return import_module(f"{__package__}.{file.convention}").open_raw(file.path, options.variable, select)
    assert options.sequence_file is not None
    return signal_as_raw(file, options.variable, Sequence(options.sequence_file))


def scanner_reader(
    file: ArrayFile, options: ReadingOptions, select: Mapping[str, int]
) -> ScannerReader | ShotReader:
    if options.axes or options.domain == "image":
        raise InputError(f"{file.format} data is k-space with known axes; leave out --axes and --domain")
    raw = _opened(file, options, select)
    if raw.sequence_file is not None or options.sequence_file:
        raw, options = pulseq.placed(raw, options)
    elif options.trajectory is None and _was_made_by_sequence_beside(raw):
        try:
            raw, options = pulseq.placed(raw, options)
        except InputError as error:
            raw.notes.warn(
                f"It was put in order by its counters, and not by the sequence beside it: {error}."
            )
    if raw.doubt and not options.domain:
        raise InputError(f"{raw.doubt}. --domain kspace reads its lines as they are numbered")
    if raw.doubt:
        raw.notes.warn(f"The image may be garbled: {raw.doubt}.")
    if raw.off_grid or options.trajectory is not None:
        return ShotReader(raw, options)
    return ScannerReader(raw, select, check=not options.domain)
