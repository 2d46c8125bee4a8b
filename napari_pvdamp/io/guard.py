"""Turns whatever goes wrong in reading a file into one InputError that names the file."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from napari_pvdamp.errors import InputError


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
    except ImportError as error:
        raise InputError(f"{prefix}a package needed to read it is not installed ({error}).") from error
    except MemoryError as error:
        raise InputError(f"{prefix}too large for the memory that is free, or damaged.") from error
    except FileNotFoundError as error:
        raise InputError(f"{prefix}not found; there is no such file in {path.parent}.") from error
    except PermissionError as error:
        raise InputError(f"{prefix}permission to read it was denied.") from error
    except Exception as error:
        # h5py, zipfile, zlib and Pillow raise nearly every built-in type on damaged bytes.
        cause = " ".join(str(error).split())[:160] or type(error).__name__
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
    return InputError(f"the data is non-Cartesian ({evidence}); only Cartesian k-space can be read")
