"""The folders show the design: imports point one way, and Qt stays in the viewer."""

import ast
import re
from collections import Counter
from pathlib import Path

import pytest

import napari_pvdamp

PACKAGE = Path(napari_pvdamp.__file__).parent
SOURCES = sorted(PACKAGE.rglob("*.py"))
WINDOW = {"napari", "qtpy", "magicgui", "pyqtgraph", "superqt", "vispy", "PyQt5", "PyQt6", "PySide6"}

_BASE = {"__version__", "errors", "muting", "progress", "mri"}
_TRIALS = _BASE | {"methods", "trials"}
_PIPELINE = _TRIALS | {"io", "pipeline"}
MAY_IMPORT = {
    "mri": _BASE,
    "trials": _TRIALS,
    "io": _TRIALS | {"io"},
    "methods": _BASE | {"methods"},
    "pipeline": _PIPELINE,
    "analysis": _PIPELINE | {"analysis"},
    "viewer": _PIPELINE | {"analysis", "samples", "viewer"},
    "commands": _PIPELINE | {"analysis", "commands", "viewer"},
}


def imports(path):
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name.split(".") for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert not node.level, f"{path.name} has a relative import"
            yield from ([*node.module.split("."), alias.name] for alias in node.names)


def sources_in(*folder):
    found = [path for path in SOURCES if path.is_relative_to(PACKAGE.joinpath(*folder))]
    assert found
    return found


def test_no_folder_holds_more_than_16_files():
    assert max(Counter(path.parent for path in SOURCES).values()) <= 16


@pytest.mark.parametrize("folder", MAY_IMPORT)
def test_imports_point_one_way(folder):
    for path in sources_in(folder):
        ours = {name[1] for name in imports(path) if name[0] == "napari_pvdamp"}
        assert ours <= MAY_IMPORT[folder], path.name


def test_qt_stays_in_the_viewer_and_out_of_its_model():
    for path in {*SOURCES} - {*sources_in("viewer")} | {*sources_in("viewer", "model")}:
        assert not WINDOW & {name[0] for name in imports(path)}, path.name
    for path in sources_in("viewer", "model"):
        assert all(name[2] == "model" for name in imports(path) if name[:2] == ["napari_pvdamp", "viewer"])


def names_in(path):
    nodes = ast.walk(ast.parse(path.read_text(encoding="utf-8")))
    return {getattr(node, "attr", None) or getattr(node, "id", None) for node in nodes}


VIEWER_FOLDERS = ("host", "model", "actions", "views", "canvas", "shell", "export", "panels", "plots")


@pytest.mark.parametrize("folder", VIEWER_FOLDERS)
def test_each_folder_of_the_viewer_imports_only_those_before_it(folder):
    assert {path.parent.name for path in sources_in("viewer")} == {"viewer", "saved", *VIEWER_FOLDERS}
    for path in sources_in("viewer", folder):
        used = {name[2] for name in imports(path) if name[:2] == ["napari_pvdamp", "viewer"]}
        assert used <= {*VIEWER_FOLDERS[: VIEWER_FOLDERS.index(folder) + 1]}, path.name


def changes_self(method, mutators):
    stores = (node for node in ast.walk(method) if isinstance(getattr(node, "ctx", None), ast.Store))
    calls = (ast.unparse(node.func) for node in ast.walk(method) if isinstance(node, ast.Call))
    names = {f"self.{name}" for name in (*mutators, "slots.append", "slots.remove", "results.fill")}
    return any(ast.unparse(node).startswith(("self.", "slot.")) for node in stores) or bool(names & {*calls})


def test_nothing_outside_the_actions_changes_the_windows_state():
    trees = {path: ast.parse(path.read_text(encoding="utf-8")) for path in sources_in("viewer")}
    classes = (node for tree in trees.values() for node in tree.body if isinstance(node, ast.ClassDef))
    owners = (each for each in classes if each.name in ("Workspace", "Results", "ResultSlot"))
    methods, mutators = (
        [each for owner in owners for each in owner.body if isinstance(each, ast.FunctionDef)],
        set(),
    )
    for _ in range(3):  # one may change the state through another
        mutators |= {method.name for method in methods if changes_self(method, mutators)}
    assert mutators >= {"look", "pick", "remove", "go_to_iteration", "offer", "take"}
    state = re.compile(
        r"(.*[._])?(workspace|results|display|slot|controller|status|selected|draft)\.\w+(\[.*)?"
    )
    for path in {*trees} - {*sources_in("viewer", "actions"), *sources_in("viewer", "model")}:
        for node in ast.walk(trees[path]):
            is_store = isinstance(node, ast.Attribute | ast.Subscript) and not isinstance(node.ctx, ast.Load)
            is_mutator = isinstance(node, ast.Attribute) and node.attr in mutators
            if (is_store or is_mutator) and (match := state.fullmatch(ast.unparse(node))):
                assert is_mutator and match[2] == "controller", f"{path.name}: {match[0]}"


def test_whatever_reads_a_mask_asks_for_the_grid():
    of_a_grid = {"mask", "density", "probabilities", "points", "line_axis", "sampled_points"}
    only_hand_one_on = {"plan.py", "recipe.py", "warm_up.py", "users_method.py"}
    readers = [
        path for path in (*sources_in("methods"), *sources_in("pipeline")) if of_a_grid & names_in(path)
    ]
    assert readers
    for path in readers:  # validation's files get it from its folds
        assert {"on_grid", "grid"} & names_in(path) or path.name in only_hand_one_on, path.name


@pytest.mark.parametrize(
    "name",
    [
        *(
            "model/results",
            "model/shown",
            "views/comparison_views",
            "views/volume_view",
            "views/state_evolution_view",
        ),
        *(
            "export/tables",
            "export/script",
            "views/cells",
            "plots/profile",
            "model/slots",
            "plots/aliasing_plots",
            "plots/error_plots",
        ),
    ],
)
def test_what_describes_a_result_cannot_reach_the_controls(name):
    names = names_in(
        PACKAGE / "viewer" / f"{name}.py"
    )  # a plot that takes clicks hands the controller to an action
    assert not {"workspace", "Workspace", *["controller"] * (name != "plots/aliasing_plots")} & names
