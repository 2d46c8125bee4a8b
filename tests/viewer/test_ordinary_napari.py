"""Installing the plugin leaves a user's other files and layers alone. None of this needs a window."""

import subprocess
import sys

import nibabel
import numpy as np
import pytest
import scipy.io
from napari.components import ViewerModel
from napari.plugins import _initialize_plugins
from truth import SAMPLE_DATA

PICTURE = np.linspace(-300, 500, 2 * 20 * 16).reshape(2, 20, 16)


@pytest.fixture
def model(monkeypatch):
    _initialize_plugins()
    monkeypatch.setattr("napari.current_viewer", lambda: None)
    return ViewerModel()


@pytest.mark.parametrize("array", [PICTURE, PICTURE[0], np.moveaxis(PICTURE, 0, -1)])
def test_a_plain_array_opens_with_naparis_own_reader(model, tmp_path, array):
    np.save(tmp_path / "plain.npy", array)
    (layer,) = model.open(tmp_path / "plain.npy", plugin=None)
    np.testing.assert_array_equal(layer.data, array)


@pytest.mark.parametrize("first", ["npe2", "napari_pvdamp.viewer"])
def test_that_holds_whichever_is_imported_first(tmp_path, first):
    np.save(tmp_path / "plain.npy", PICTURE)
    script = (
        f"import {first}, npe2; manager = npe2.PluginManager.instance(); manager.discover(); "
        "print(*{each.plugin_name for each in manager.iter_compatible_readers('plain.npy')})"
    )
    assert subprocess.check_output([sys.executable, "-c", script], cwd=tmp_path).split() == [b"napari"]


def test_kspace_is_still_ours(model):
    assert model.open(SAMPLE_DATA / "simulated_undersampled.npz", plugin="napari-pvdamp")[0].data.shape == (
        96,
        80,
    )
    assert model.open(SAMPLE_DATA / "simulated_phantom.mat", plugin=None)[0].data.shape == (96, 80)


def test_a_users_layer_keeps_its_sign_and_scale(model, tmp_path):
    layer = model.add_image(PICTURE, scale=(4, 0.5, 2))
    for name in ("x.nii", "x.npy", "x.mat"):
        assert layer.save(str(tmp_path / name))
    nifti = nibabel.load(tmp_path / "x.nii")
    np.testing.assert_array_equal(np.moveaxis(nifti.get_fdata(), -1, 0), PICTURE)
    assert nifti.header.get_zooms() == (0.5, 2, 4)
    for saved in (np.load(tmp_path / "x.npy"), scipy.io.loadmat(tmp_path / "x.mat")["image"]):
        np.testing.assert_array_equal(saved, PICTURE)


def test_a_save_writes_or_says_why_not(model, tmp_path):
    labels = model.add_labels(np.arange(320).reshape(20, 16))
    assert labels.save(str(tmp_path / "labels.png"))
    np.testing.assert_array_equal(model.open(tmp_path / "labels.png", plugin=None)[0].data, labels.data)
    with pytest.raises(OSError, match="one plane"):
        model.add_labels(np.ones((2, 4, 4), int)).save(str(tmp_path / "volume.png"))
