"""Which files are ours to open.

napari counts a file's readers by its name alone, and refuses to choose between two. It reads NumPy and HDF5
files itself, so ours has to step back before that count, unless the file holds k-space.
"""

import os
from collections.abc import Iterator, Sequence
from functools import wraps
from pathlib import Path
from typing import Any

_READER = "napari-pvdamp.read"


def is_ours(path: str | os.PathLike[str]) -> bool:
    from napari_pvdamp.io.loading import may_hold_kspace

    return may_hold_kspace(Path(path))


def claim_files_by_content() -> None:
    """Leave our reader out of npe2's list for files that are not ours. No other reader is touched."""
    from npe2._plugin_manager import PluginManager

    by_name = PluginManager.iter_compatible_readers

    @wraps(by_name)
    def by_content(manager: Any, path: Any) -> Iterator[Any]:
        paths: Sequence[Any] = [path] if isinstance(path, (str, os.PathLike)) else path
        readers = [*by_name(manager, path)]
        return (each for each in readers if each.command != _READER or len(readers) == 1 or is_ours(paths[0]))

    PluginManager.iter_compatible_readers = by_content  # type: ignore[assignment, method-assign]
