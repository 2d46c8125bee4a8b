"""`help` is the reference: every public name explains itself, and its example runs."""

import doctest
import inspect
import re

import numpy as np
import pytest

import napari_pvdamp as pv


def run_examples(name):
    (test,) = doctest.DocTestFinder(recurse=False).find(getattr(pv, name), globs={"np": np, "pv": pv})
    failed, attempted = doctest.DocTestRunner().run(test)
    assert attempted
    assert not failed


@pytest.mark.parametrize("name", sorted({*pv.__all__} - {"view"}))
def test_the_example_runs(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    run_examples(name)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:System theme detection")
def test_the_example_that_opens_a_window_runs(qapp):
    from napari_pvdamp.viewer.host import napari_private

    napari_private.silence_pyqt5_notice()
    run_examples("view")


@pytest.mark.parametrize("name", pv.__all__)
def test_every_parameter_and_field_is_described(name):
    public = getattr(pv, name)
    text = inspect.getdoc(public)
    described = {
        word for line in re.findall(r"^([\w, ]+) :", text, re.MULTILINE) for word in line.split(", ")
    }
    if not (inspect.isclass(public) and issubclass(public, Exception)):
        assert {each for each in inspect.signature(public).parameters if each[0] != "_"} <= described
    assert {*re.findall(r"^(\w+(?:Error|Warning))$", text, re.MULTILINE)} <= {*pv.__all__}
    assert "docs/" not in text  # the wheel does not hold them
