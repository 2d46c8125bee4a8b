"""A simulator's signal, which is a plain array of the samples of a sequence."""

import itertools

import numpy as np

from napari_pvdamp.errors import InputError
from napari_pvdamp.io import limits
from napari_pvdamp.io.arrays.domain import not_complex
from napari_pvdamp.io.arrays.which_array import named, role
from napari_pvdamp.io.containers.array_file import ArrayFile, StoredArray
from napari_pvdamp.io.findings import Findings
from napari_pvdamp.io.scanner.geometry import Geometry
from napari_pvdamp.io.scanner.pulseq.sequence import Sequence
from napari_pvdamp.io.scanner.readouts import READOUT, RawData


def _by_coil(array: StoredArray, sequence: Sequence) -> np.ndarray:
    """The (coil, sample) values of an array whose samples lie on one axis, or by readouts on two."""
    limits.check_whole_size(int(np.prod(array.shape)) * limits.SAMPLE_BYTES, "a signal")
    values, lengths = array.read_all().squeeze(), sequence.lengths
    order = range(values.ndim)[:: -1 if array.column_major else 1]
    for sizes in ([lengths.sum()], [len(lengths), lengths.max()]):
        for axes in itertools.permutations(order, len(sizes)):
            if [values.shape[axis] for axis in axes] == sizes and values.ndim <= len(sizes) + 1:
                values = np.moveaxis(values, axes, range(-len(sizes), 0))
                return values.reshape(-1, int(np.prod(sizes))).astype(np.complex64)
    raise InputError(
        f"{sequence.path.name} does not match it: the sequence takes {len(lengths):,} readouts with "
        f"{lengths.sum():,} samples, and {array} has no axes of those sizes besides one of coils"
    )


def signal_as_raw(file: ArrayFile, variable: str | None, sequence: Sequence) -> RawData:
    signals = [each for each in file.arrays if each.is_complex and role(each) is None]
    if not variable and not signals:
        raise not_complex("its signal")
    array = named(file, variable) if variable else max(signals, key=lambda each: np.prod(each.shape))
    readouts = np.split(_by_coil(array, sequence), sequence.lengths.cumsum()[:-1], axis=1)
    table = np.zeros(len(readouts), READOUT)
    table["source"], table["is_image"] = np.arange(len(table)), True
    table["coils"], table["samples"] = len(readouts[0]), sequence.lengths
    return RawData(
        file.path,
        table,
        lambda rows: [readouts[source] for source in rows["source"]],
        lambda *_: Geometry((0, 0, 0), (0, 0, 0), 1),
        Findings([f"Read {array} as the signal of a sequence."]),
    )
