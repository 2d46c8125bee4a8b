"""Writes that either finish or leave the old files as they were."""

import os
import secrets
import shutil
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path

from napari_pvdamp.errors import InputError


@contextmanager
def atomic_write(path: str | os.PathLike[str]) -> Iterator[Path]:
    """Yield a temporary path beside `path`, with the same suffix, that replaces it on success."""
    with atomic_write_all([Path(path)]) as (temporary,):
        yield temporary


@contextmanager
def atomic_write_all(paths: Sequence[Path]) -> Iterator[list[Path]]:
    """The same for files that belong together: all are replaced or none. List the largest last."""
    targets = [Path(os.path.realpath(path)) for path in paths]  # write through links, not over them
    temporaries = [_beside(target) for target in targets]
    backups = {target: _beside(target) for target in targets[:-1] if os.path.isfile(target)}  # noqa: PTH113
    try:
        yield temporaries
        for temporary, target in zip(temporaries, targets, strict=True):
            with temporary.open("rb+") as file:
                os.fsync(file.fileno())
            with suppress(OSError):  # a new file, or a file system without permissions
                shutil.copymode(target, temporary)
        for target, backup in backups.items():
            shutil.copy2(target, backup)
        _replace_all(temporaries, targets, backups)
    except OSError as error:
        cause = os.strerror(error.errno) if error.errno else str(error)
        raise InputError(
            f"Could not write {paths[-1]}: {cause}. Check the folder and the free space on its disk."
        ) from error
    finally:
        for leftover in (*temporaries, *backups.values()):
            with suppress(OSError):
                leftover.unlink()


def _beside(target: Path) -> Path:
    # The name's end is kept because NumPy and nibabel choose a format by it.
    return target.with_name(f".{secrets.token_hex(4)}-{target.name[-48:]}")


def _replace_all(temporaries: list[Path], targets: list[Path], backups: dict[Path, Path]) -> None:
    replaced = []
    try:
        for temporary, target in zip(temporaries, targets, strict=True):
            temporary.replace(target)
            replaced.append(target)
    except BaseException:
        for target in replaced[: len(targets) - 1]:
            if target in backups:
                backups[target].replace(target)
            else:
                target.unlink()
        raise
