"""Writes that either finish or leave the old files as they were."""

import os
import secrets
import shutil
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path

from napari_pvdamp.errors import InputError


@contextmanager
def atomic_write(path: str | os.PathLike[str]) -> Iterator[Path]:
    """Yield a temporary path beside `path`, with the same suffix, that replaces it on success."""
    with atomic_write_all([Path(path)]) as (temporary,):
        yield temporary


@contextmanager
def atomic_write_all(
    paths: Sequence[Path], stale: Sequence[Path] = (), overwrite: bool = True
) -> Iterator[list[Path]]:
    """Do as `atomic_write` for files that belong together: all are replaced or none. List the largest last.

    The `stale` files, which belong to what is replaced, go with it. Without `overwrite`, a name that another
    program has taken meanwhile is an error.
    """
    targets = [Path(os.path.realpath(path)) for path in paths]  # write through links, not over them
    temporaries = [_beside(target) for target in targets]
    backups = {each: _beside(each) for each in (*stale, *targets[:-1]) if os.path.isfile(each)}  # noqa: PTH113
    try:
        yield temporaries
        for temporary, target in zip(temporaries, targets, strict=True) if overwrite else ():
            with temporary.open("rb+") as file:
                os.fsync(file.fileno())
            with suppress(OSError):  # a new file, or a file system without permissions
                shutil.copymode(target, temporary)
        for target, backup in backups.items():
            shutil.copy2(target, backup)
        _replace_all(temporaries, targets, stale, backups, overwrite)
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


def _replace_all(
    temporaries: list[Path],
    targets: list[Path],
    stale: Sequence[Path],
    backups: dict[Path, Path],
    overwrite: bool,
) -> None:
    touched = [*stale]  # each is listed before it is changed, as a signal may come between any two steps
    try:
        for each in stale:
            each.unlink(missing_ok=True)
        for temporary, target in zip(temporaries, targets, strict=True):
            if not overwrite and target.exists():
                raise FileExistsError(f"{target.name} exists")
            touched.append(target)
            temporary.replace(target)
    except BaseException:
        for target in touched if temporaries[-1].exists() else ():  # or else all are in place
            if target in backups:
                backups[target].replace(target)
            elif target != targets[-1]:
                target.unlink(missing_ok=True)
        raise


def write_texts(texts: Mapping[Path, str], stale: Sequence[Path] = ()) -> None:
    """Write UTF-8 files that belong together, all or none."""
    with atomic_write_all([*texts], stale) as temporaries:
        for temporary, text in zip(temporaries, texts.values(), strict=True):
            temporary.write_text(text, encoding="utf-8", errors="replace", newline="")
