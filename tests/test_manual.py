"""The manual's examples run, its links lead somewhere, and its warnings are the product's."""

import ast
import re
import shlex
import shutil
import subprocess
from importlib.util import find_spec
from pathlib import Path

import pytest

from napari_pvdamp.cli import main

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", ROOT / "CHANGELOG.md", *sorted((ROOT / "docs").glob("*.md"))]
# These install, open a window or start a cluster. scripts/test-installed and the cluster's test do that.
TESTED_ELSEWHERE = re.compile(r"pip |scripts/|dask |napari$|napari-pvdamp --run|.* --scheduler ")


def examples(page):
    return re.findall(
        r"^```(sh|python)\n(.*?)^```", page.read_text(encoding="utf-8"), re.DOTALL | re.MULTILINE
    )


def run_command(line):
    program, *arguments = shlex.split(line, comments=True)
    if program == "napari-pvdamp":
        assert main(arguments) == 0, line
        if "-o" in arguments:
            output = Path(arguments[arguments.index("-o") + 1])
            assert output.exists() or output.with_stem(f"{output.stem}_0001").exists()
        return
    assert program == "bart", line
    subprocess.run([program, *arguments], check=True, capture_output=True)


@pytest.mark.slow
@pytest.mark.parametrize("page", [page for page in PAGES if examples(page)], ids=lambda page: page.name)
def test_every_example_runs_with_no_warning(page, tmp_path, monkeypatch, capsys):
    shutil.copytree(ROOT / "sample_data", tmp_path / "sample_data")
    monkeypatch.chdir(tmp_path)
    for language, text in sorted(examples(page), key=lambda example: example[0]):
        if "bart " in text and not shutil.which("bart"):
            pytest.skip("BART is not installed")
        if any(not find_spec(name) for name in re.findall("^import (torch|pygrappa)", text, re.MULTILINE)):
            continue  # they are no dependencies
        if language == "python":
            exec(text, {})
            continue
        for line in filter(None, text.replace("\\\n", " ").splitlines()):
            if not TESTED_ELSEWHERE.match(line):
                run_command(line)
    assert "warning:" not in capsys.readouterr().err


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_every_link_leads_somewhere(page):
    for name, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text(encoding="utf-8")):
        target = page.parent / name if name else page
        assert target.exists(), name
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(encoding="utf-8").lower(), re.MULTILINE)
            assert anchor in {re.sub(r"[^\w -]", "", each).replace(" ", "-") for each in headings}, anchor


def test_each_listed_warning_is_in_the_products_words():
    trees = (ast.parse(path.read_text(encoding="utf-8")) for path in (ROOT / "napari_pvdamp").rglob("*.py"))
    words = " ".join(
        str(node.value) for tree in trees for node in ast.walk(tree) if isinstance(node, ast.Constant)
    )
    listed = re.findall(
        r"^\| (?!It says)(.*?) \|", (ROOT / "docs" / "warnings.md").read_text("utf-8"), re.MULTILINE
    )
    assert len(listed) > 20 and not [text for text in listed if text not in words]
