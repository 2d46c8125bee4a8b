"""Finds a scan's folder: from one of its files, or among those of a study."""

import re
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path

from napari_pvdamp.errors import InputError
from napari_pvdamp.io.findings import Findings
from napari_pvdamp.io.formats import BRUKER_FILES
from napari_pvdamp.io.scanner.bruker.parameters import Parameters
from napari_pvdamp.io.selection import ambiguous, choose


def _scans_in(study: Path) -> dict[int, Path]:
    """A study's scans, by their numbers, which are their folders' names unless someone has renamed them."""
    found = sorted(each for each in study.iterdir() if each.is_dir() and (each / "acqp").is_file())
    if all(re.fullmatch(r"[1-9][0-9]{0,8}", each.name) for each in found):
        return dict(sorted((int(each.name), each) for each in found))
    return dict(enumerate(found, 1))


def _title(folder: Path) -> str:
    name = ""
    with suppress(InputError, OSError):
        name = Parameters.read(folder / "acqp").text("ACQ_scan_name")
    title = name if folder.name.isdigit() else folder.name
    return " ".join(re.sub(r"\(E\d+\)|[^\w .+-]", " ", title).split())[:60] or "unnamed"


def scan_folder(path: Path, select: Mapping[str, int], notes: Findings) -> Path:
    if not path.is_dir():
        return path.parent
    if any((path / name).is_file() for name in BRUKER_FILES):
        return path
    scans = _scans_in(path)
    if "measurement" not in select and len(scans) > 1:
        choices = [f"scan={number} ({_title(folder)})" for number, folder in scans.items()]
        raise ambiguous(f"it is a Bruker study of {len(scans)} scans", "select", choices)
    wanted = {name: value for name, value in select.items() if name == "measurement"}
    return scans[choose({"measurement": [*scans]}, wanted, notes)["measurement"]]
