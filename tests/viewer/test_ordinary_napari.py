"""Installing the plugin leaves a user's other files and layers alone. None of this needs a window."""

import shutil
import subprocess
import sys

import nibabel
import numpy as np
import pytest
import scipy.io
from napari.components import ViewerModel
from napari.plugins import _initialize_plugins
from npe2 import PluginManager
from truth import SAMPLE_DATA

from napari_pvdamp.viewer.contributions import get_reader

PICTURE = np.linspace(-300, 500, 2 * 20 * 16).reshape(2, 20, 16)


IN_A_FRESH_PROCESS = """
import sys, napari, npe2
from napari.plugins import _initialize_plugins
_initialize_plugins()
manager = npe2.PluginManager.instance()
assert "napari-pvdamp" in manager, "napari did not find the plugin"
assert {each.display_name for each in manager["napari-pvdamp"].contributions.widgets} >= {"P-VDAMP"}
print(*sorted(name for name in sys.modules if name.startswith("napari_pvdamp")))
readers = {each.plugin_name: each for each in manager.iter_compatible_readers("plain.npy")}
assert [*sorted(readers)] == ["napari", "napari-pvdamp"]
assert readers["napari-pvdamp"].exec(kwargs={"path": ["plain.npy"], "stack": False}) is None
assert not any(name.startswith(("napari_pvdamp.methods", "napari_pvdamp.mri.jit")) for name in sys.modules)
"""


@pytest.fixture
def model(monkeypatch):
    _initialize_plugins()
    assert "napari-pvdamp" in PluginManager.instance()
    monkeypatch.setattr("napari.current_viewer", lambda: None)
    return ViewerModel()


def test_a_fresh_napari_finds_the_plugin_and_loads_no_solver(tmp_path):
    np.save(tmp_path / "plain.npy", PICTURE)
    loaded = subprocess.check_output(
        [sys.executable, "-I", "-c", IN_A_FRESH_PROCESS], cwd=tmp_path, text=True
    )
    assert set(loaded.split()) <= {"napari_pvdamp", "napari_pvdamp.errors"}


@pytest.mark.parametrize("array", [PICTURE, PICTURE[0], np.moveaxis(PICTURE, 0, -1)])
def test_our_reader_declines_a_plain_array_and_naparis_opens_it(model, tmp_path, array):
    np.save(tmp_path / "plain.npy", array)
    assert get_reader(str(SAMPLE_DATA / "simulated_vessels.npy")) is not None
    assert get_reader(str(tmp_path / "plain.npy")) is None
    (layer,) = model.open(tmp_path / "plain.npy")
    np.testing.assert_array_equal(layer.data, array)


def test_kspace_is_still_ours(model):
    assert model.open(SAMPLE_DATA / "simulated_undersampled.npz", plugin="napari-pvdamp")[0].data.shape == (
        96,
        80,
    )
    assert model.open(SAMPLE_DATA / "simulated_phantom.mat", plugin=None)[0].data.shape == (96, 80)


def test_a_users_layer_keeps_its_sign_and_scale(model, tmp_path):
    layer = model.add_image(PICTURE, scale=(4, 0.5, 2))
    for name in ("x.nii", "x.npy", "x.mat"):
        assert layer.save(str(tmp_path / name), plugin="napari-pvdamp")
    nifti = nibabel.load(tmp_path / "x.nii")
    np.testing.assert_array_equal(np.moveaxis(nifti.get_fdata(), -1, 0), PICTURE)
    assert nifti.header.get_zooms() == (0.5, 2, 4)
    for saved in (np.load(tmp_path / "x.npy"), scipy.io.loadmat(tmp_path / "x.mat")["image"]):
        np.testing.assert_array_equal(saved, PICTURE)


def test_a_save_writes_or_says_why_not(model, tmp_path):
    labels = model.add_labels(np.arange(320).reshape(20, 16))
    assert labels.save(str(tmp_path / "labels.png"), plugin="napari-pvdamp")
    np.testing.assert_array_equal(model.open(tmp_path / "labels.png", plugin=None)[0].data, labels.data)
    with pytest.raises(OSError, match="one plane"):
        model.add_labels(np.ones((2, 4, 4), int)).save(str(tmp_path / "volume.png"))


def test_a_bruker_study_is_opened_by_napari_and_asks_which_scan(window, real_data, tmp_path):
    for name in ("pv5_flash", "pv6_rare"):
        shutil.copytree(real_data / "bruker" / name, tmp_path / name)
    window.viewer.open(tmp_path, plugin="napari-pvdamp")
    window.settle()
    window.enter(window.dock.data.answer, "scan=2 (pv6_rare)")
    assert window.workspace.scan.kspace.shape == (4, 1, 64, 64)
    window.viewer.open(real_data / "bruker" / "pv5_flash" / "fid", plugin="napari-pvdamp")
    window.settle()
    assert window.dock.data.summary.text().startswith("pv5_flash: 1 coil, 128 × 128")
