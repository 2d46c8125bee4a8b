"""How ParaVision stores readouts in `fid` or `rawdata.job0`."""

from dataclasses import dataclass
from pathlib import Path
from typing import BinaryIO

import numpy as np

from napari_pvdamp.errors import InputError
from napari_pvdamp.io.guard import damaged
from napari_pvdamp.io.scanner.bruker.parameters import Parameters

_BLOCK_BYTES = 1024
_FID_WORDS = {"GO_32BIT_SGN_INT": "i4", "GO_16BIT_SGN_INT": "i2", "GO_32BIT_FLOAT": "f4"}


@dataclass(frozen=True)
class SampleFile:
    path: Path
    word: np.dtype  # of a real or an imaginary part
    coils: int
    samples: int
    is_padded: bool

    @classmethod
    def of(cls, folder: Path, parameters: Parameters) -> "SampleFile":
        order, coils = (
            ">" if parameters.text("BYTORDA") == "big" else "<",
            parameters.count("PVM_EncNReceivers", 1),
        )
        fid, job, fid_word = folder / "fid", folder / "rawdata.job0", parameters.text("GO_raw_data_format")
        if fid.is_file() and fid_word:
            if fid_word not in _FID_WORDS:
                raise damaged(f"its GO_raw_data_format is {fid_word[:40]}")
            is_padded = parameters.text("GO_block_size") == "Standard_KBlock_Format"
            return cls(
                fid,
                np.dtype(order + _FID_WORDS[fid_word]),
                coils,
                parameters.count("ACQ_size") // 2,
                is_padded,
            )
        if not job.is_file():
            raise InputError(
                "the scan's samples are missing: its folder has no fid or rawdata.job0 to go with its acqp"
            )
        is_float = "STORE_64bit_float" in parameters.text("ACQ_ScanPipeJobSettings").partition(")")[0]
        return cls(
            job,
            np.dtype(order + ("f8" if is_float else "i4")),
            coils,
            parameters.count("ACQ_jobs") // 2,
            False,
        )

    @property
    def _used_bytes(self) -> int:
        return self.coils * self.samples * 2 * self.word.itemsize

    @property
    def readout_bytes(self) -> int:
        return -(-self._used_bytes // _BLOCK_BYTES) * _BLOCK_BYTES if self.is_padded else self._used_bytes

    def check_holds(self, readouts: int) -> None:
        needed, present = readouts * self.readout_bytes, self.path.stat().st_size
        if needed != present:
            cause = (
                "is cut off, or belongs"
                if present < needed
                else "has loops that are not known here, or belongs"
            )
            raise InputError(
                f"its parameters describe {readouts:,} readouts in {needed:,} bytes, but {self.path.name} "
                f"has {present:,} bytes. It {cause} to another scan"
            )

    def readout(self, file: BinaryIO, number: int) -> np.ndarray:
        """(coil, sample)."""
        file.seek(number * self.readout_bytes)
        words = np.frombuffer(file.read(self._used_bytes), self.word)
        return words.astype(np.float32).view(np.complex64).reshape(self.coils, self.samples)
