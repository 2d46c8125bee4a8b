"""A volume rearranged into a temporary file, from which slices are quick to read.

The file is a row of tiles. A tile is a (coil, ky, kx) box with its values for every slice, slice axis
first. So a transform along that axis needs one tile in memory, and a slice costs one read per tile.
"""

import itertools
import math
import shutil
import tempfile
import threading
import weakref
from collections.abc import Callable, Sequence
from functools import partial
from typing import IO

import numpy as np

from napari_pvdamp.errors import InputError
from napari_pvdamp.io import limits
from napari_pvdamp.io.containers.array_file import Box, read_into


class Scratch:
    """Filled in steps, so that a caller can show progress, stop, and carry on later."""

    def __init__(self, shape: Sequence[int], tiles: Sequence[Box]) -> None:
        self._shape, self._tiles = tuple(shape), tiles
        self._tile_shapes = [tuple(part.stop - part.start for part in tile) for tile in tiles]
        self._starts = [0, *itertools.accumulate(shape[0] * math.prod(sizes) for sizes in self._tile_shapes)]
        self._steps: list[Callable[[Scratch], None]] = []
        self._done = 0
        self._file: IO[bytes] | None = None
        self._lock = threading.Lock()

    @classmethod
    def by_tiles(
        cls, shape: Sequence[int], tiles: Sequence[Box], read: Callable[[Box], np.ndarray]
    ) -> "Scratch":
        """One pass, for a source that can `read` a tile."""

        def copy(scratch: Scratch, number: int) -> None:
            scratch._write(number, 0, read(tiles[number]))

        scratch = cls(shape, tiles)
        scratch._steps = [partial(copy, number=number) for number in range(len(tiles))]
        return scratch

    @classmethod
    def by_slabs(
        cls,
        shape: Sequence[int],
        tiles: Sequence[Box],
        slabs: Sequence[slice],
        read: Callable[[slice], np.ndarray],
        transform: Callable[[np.ndarray], np.ndarray],
    ) -> "Scratch":
        """Two passes, for a source compressed in whole planes: copy slabs of them, then transform tiles."""

        def copy(scratch: Scratch, slab: slice) -> None:
            values = read(slab)
            for number, tile in enumerate(tiles):
                scratch._write(number, slab.start, values[:, *tile])

        def finish(scratch: Scratch, number: int) -> None:
            scratch._write(number, 0, transform(scratch._read(number, 0, shape[0])))

        scratch = cls(shape, tiles)
        scratch._steps = [partial(copy, slab=slab) for slab in slabs]
        scratch._steps += [partial(finish, number=number) for number in range(len(tiles))]
        return scratch

    def advance(self) -> float | None:
        """Take the next step and return the fraction done, or None if nothing was left."""
        with self._lock:
            if self._done == len(self._steps):
                return None
            try:
                self._steps[self._done](self)
            except BaseException:
                self._done = 0  # a tile may be half transformed in place
                raise
            self._done += 1
            return self._done / len(self._steps)

    def read_slice(self, index: int) -> np.ndarray:
        while self.advance() is not None:
            pass
        values = np.empty(self._shape[1:], np.complex64)
        with self._lock:
            for number, tile in enumerate(self._tiles):
                values[tile] = self._read(number, index, 1)[0]
        return values

    def _read(self, number: int, first: int, count: int) -> np.ndarray:
        values = np.empty((count, *self._tile_shapes[number]), np.complex64)
        read_into(self._seek(number, first).readinto, values)  # type: ignore[attr-defined]
        return values

    def _write(self, number: int, first: int, values: np.ndarray) -> None:
        try:
            file = self._seek(number, first)
            rest = np.ascontiguousarray(values, np.complex64).reshape(-1).view(np.uint8).data
            while rest:
                rest = rest[file.write(rest) :]
        except OSError as error:
            raise self._no_room() from error

    def _seek(self, number: int, index: int) -> IO[bytes]:
        if self._file is None:
            if shutil.disk_usage(tempfile.gettempdir()).free < self._starts[-1] * limits.SAMPLE_BYTES:
                raise self._no_room()
            # The system deletes a file like this one even if the process is killed.
            self._file = tempfile.TemporaryFile(buffering=0, prefix="napari-pvdamp-")  # noqa: SIM115
            weakref.finalize(self, self._file.close)
        samples = self._starts[number] + index * math.prod(self._tile_shapes[number])
        self._file.seek(samples * limits.SAMPLE_BYTES)
        return self._file

    def _no_room(self) -> InputError:
        return InputError(
            f"a scratch file of {limits.size_text(self._starts[-1] * limits.SAMPLE_BYTES)} could not be "
            f"written in {tempfile.gettempdir()}. Free some space there, or set TMPDIR to another folder"
        )
