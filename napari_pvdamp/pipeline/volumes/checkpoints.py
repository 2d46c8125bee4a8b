"""Finished slices of a volume, kept on disk so that an interrupted run can resume."""

import contextlib
import hashlib
import json
import zipfile
from dataclasses import asdict, astuple
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from napari_pvdamp.errors import InputError
from napari_pvdamp.io import atomic_write
from napari_pvdamp.pipeline.plan import Plan
from napari_pvdamp.pipeline.result import Facts, Result, arrays_of, figures_of, with_arrays
from napari_pvdamp.pipeline.volumes.scheduling import Part

FORMAT_VERSION = 2


@cache
def code_digest(*more: str) -> str:
    """A digest of all the code that computes a slice, and of `more` folders, as any change may matter."""
    package, digest = Path(__file__).parents[2], hashlib.sha256()
    for path in sorted(
        path
        for part in ("mri", "methods", "trials", "pipeline", *more)
        for path in (package / part).rglob("*.py")
    ):
        digest.update(path.read_bytes())
    return digest.hexdigest()


def _fingerprint(task: Plan) -> str:
    choices = (
        astuple(task.settings),
        astuple(task.coils),
        task.retrospective,
        task.noise,
        task.method,
        task.magnitudes_alone,
        task.validate,
        task.replicas,
        task.is_joint,
    )
    digest = hashlib.sha256(repr((code_digest(), choices, task.scan.kspace.shape)).encode())
    for part in task.input_arrays:
        digest.update(b"none" if part is None else np.ascontiguousarray(part).data)
    return digest.hexdigest()[:16]


def _unpacked(saved: Any) -> Part:
    iterations, notes, warnings, weight, facts = json.loads(str(saved["facts"]))
    bare = Result(
        str(saved["method"]),
        saved["image"],
        iterations,
        weight=weight,
        notes=tuple(notes),
        warnings=tuple(warnings),
        _facts=Facts.from_saved(facts),
        noise_covariance=saved.get("noise_covariance"),
    )
    return Part(with_arrays(bare, saved, saved.get("validation_nmse_db")), saved.get("reference"))


class Checkpoints:
    """A file's name holds a digest of the slice's data, settings and code, so a stale one is never used.

    Nothing can prove a user's code to be the same as before, so its slices are not kept.
    """

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._paths: dict[int, Path] = {}  # of this run's slices. Another run may share the folder.
        self.resumed: set[int] = set()
        self._make_folder()

    def _make_folder(self) -> None:
        try:
            self._folder.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise InputError(
                f"Cannot make the folder {self._folder} for finished slices: {error.strerror}."
            ) from None

    def load_or_plan(self, index: int, task: Plan) -> Plan | Part:
        if task.runs_users_code:
            return task
        path = self._paths[index] = self._folder / f"slice-{index}-{_fingerprint(task)}.npz"
        unreadable = contextlib.suppress(OSError, ValueError, KeyError, EOFError, zipfile.BadZipFile)
        with unreadable, path.open("rb") as stream, np.load(stream) as saved:
            if saved["format_version"] == FORMAT_VERSION:
                part = _unpacked(saved)
                self.resumed.add(index)
                return part
        self.resumed.discard(index)
        return task

    def save(self, index: int, part: Part) -> None:
        if index not in self._paths or index in self.resumed:
            return
        result = part.result
        arrays: dict[str, Any] = {
            **arrays_of(result),
            "reference": part.reference,
            **figures_of(result),
            "facts": json.dumps(
                [result.iterations, result.notes, result.warnings, result.weight, asdict(result.facts)]
            ),
            "method": result.method,
            "format_version": FORMAT_VERSION,
        }
        self._make_folder()  # another run to the same output removes it, if it ends while that is empty
        with atomic_write(self._paths[index]) as temporary, temporary.open("wb") as stream:
            np.savez(stream, **{name: array for name, array in arrays.items() if array is not None})

    def remove(self) -> None:
        """Delete this run's slices, and the folder if they were all that it held."""
        with contextlib.suppress(OSError):
            for path in self._paths.values():
                path.unlink(missing_ok=True)
        self.discard_if_empty()

    def discard_if_empty(self) -> None:
        with contextlib.suppress(OSError):
            self._folder.rmdir()
