"""Turns whatever goes wrong in reading a file into one InputError that names the file."""

import errno
import os
import traceback
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from napari_pvdamp.errors import AmbiguousInputError, InputError

NAMED_TRAJECTORIES = ("golden", "radial")


@contextmanager
def reading(path: Path) -> Iterator[None]:
    """Messages raised inside are clauses; they leave as "<file name>: <clause>."."""
    prefix = f"{path.name}: "
    try:
        # Damaged samples overflow in any arithmetic. They are reported by value, not by warnings.
        with np.errstate(all="ignore"):
            yield
    except InputError as error:
        if not str(error).startswith(prefix):
            error.args = (f"{prefix}{str(error).rstrip('.')}.",)
        raise
    except BlockingIOError as error:
        raise InputError(f"{prefix}another program has it open for writing. Close it there.") from error
    except MemoryError as error:
        raise InputError(f"{prefix}too large for the memory that is free, or damaged.") from error
    except FileNotFoundError as error:
        raise InputError(f"{prefix}not found; there is no such file in {path.parent}.") from error
    except PermissionError as error:
        raise InputError(f"{prefix}permission to read it was denied.") from error
    except Exception as error:
        # h5py, zipfile, zlib and Pillow raise nearly every built-in type on damaged bytes.
        cause = " ".join(str(error).split())[:160] or type(error).__name__
        frames = traceback.extract_tb(error.__traceback__)
        if isinstance(error, ImportError) or any(frame.name == "<module>" for frame in frames):
            raise InputError(
                f"{prefix}a package needed to read it is missing or does not load ({cause}). "
                "The file is not at fault: reinstall or update that package."
            ) from error
        if isinstance(error, OSError) and error.errno in (
            errno.ENAMETOOLONG,
            errno.ENOTDIR,
            errno.ELOOP,
            errno.EMFILE,
            errno.EIO,
            errno.ESTALE,
        ):
            raise InputError(f"{prefix}it cannot be opened ({os.strerror(error.errno)}).") from error
        raise InputError(
            f"{prefix}the file is damaged or cut off ({cause}). Copy or export it again."
        ) from error


def cut_off(needed: int, present: int) -> InputError:
    return InputError(
        f"the file is cut off: its header declares {needed:,} bytes but {present:,} are there. "
        "Copy or export it again"
    )


def damaged(cause: str) -> InputError:
    return InputError(f"the file is damaged or cut off ({cause}). Copy or export it again")


def non_cartesian(evidence: str) -> InputError:
    return AmbiguousInputError(
        f"the data is non-Cartesian ({evidence}), and its trajectory is missing",
        "trajectory",
        NAMED_TRAJECTORIES,
        "Choose with --trajectory (trajectory= in Python): its file; or for spokes golden, or radial if they "
        "turn evenly",
    )


def multiband(factor: int) -> InputError:
    return InputError(
        f"it is a multiband scan, with {factor} slices on top of each other in every image. "
        "They cannot be separated here; do that first, as with slice-GRAPPA"
    )
