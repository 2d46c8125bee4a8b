"""Programs written against release 8838d6d keep working."""

import inspect
import json
import shlex
import shutil
from pathlib import Path

import numpy as np
import pytest
from npe2 import PluginManifest
from truth import SAMPLE_DATA

import napari_pvdamp as pv
from napari_pvdamp.arguments import build_parser
from napari_pvdamp.cli import main

RELEASED = json.loads((Path(__file__).parent / "data" / "interface_8838d6d.json").read_text())

# These defaults now follow the scan. They are the old ones wherever those gave the right image.
ADAPTIVE = {
    "*method='pvdamp'": "*method=None",
    "*levels=4": "*levels=None",
    "*prewhiten=False": "*prewhiten=None",
    # None is the old value. To give one asks for P-VDAMP.
    "*damping=0.75": "*damping=None",
    "*damping_mode='denoiser'": "*damping_mode=None",
    "*denoiser='soft'": "*denoiser=None",
}


def spelled(parameter):
    star = "*" * (parameter.kind == parameter.KEYWORD_ONLY)
    return star + parameter.name + ("" if parameter.default is parameter.empty else f"={parameter.default!r}")


def test_every_name_is_still_public():
    assert set(RELEASED["names"]) <= set(pv.__all__)
    assert issubclass(pv.InputError, ValueError) and issubclass(pv.ModelWarning, UserWarning)


@pytest.mark.parametrize("name", RELEASED["parameters"])
def test_keywords_and_fields_keep_their_place_and_default(name):
    then = [ADAPTIVE.get(each, each) for each in RELEASED["parameters"][name]]
    now = [spelled(each) for each in inspect.signature(getattr(pv, name)).parameters.values()]
    by_position = [each for each in then if not each.startswith("*")]
    assert now[: len(by_position)] == by_position
    assert set(then) <= set(now)
    assert all("=" in added for added in set(now) - set(then))


@pytest.mark.parametrize("command", RELEASED["flags"])
def test_every_flag_and_choice_is_still_taken(command):
    flags = build_parser()._subparsers._group_actions[0].choices[command]._option_string_actions
    for flag, choices in RELEASED["flags"][command].items():
        assert set(choices) <= set(flags[flag].choices or ())


def test_the_manifest_keeps_its_names():
    now = PluginManifest.from_distribution("napari-pvdamp").contributions
    then = RELEASED["manifest"]
    assert set(then["commands"]) <= {command.id for command in now.commands}
    assert set(then["widgets"]) <= {widget.display_name for widget in now.widgets}
    assert set(then["samples"]) <= {sample.key for sample in now.sample_data}


def test_the_released_manuals_python_runs():
    scan = pv.load(SAMPLE_DATA / "simulated_phantom.mat")
    reference = pv.reconstruct(scan).image
    density = pv.variable_density(reference.shape, acceleration=3)
    mask = pv.bernoulli_mask(density, seed=0)
    result = pv.reconstruct(scan, mask=mask, density=density, reference=reference)
    assert result.metrics["nmse_db"] < -15 and result.notes and result.predicted_nmse_db < 0

    def garrote(r, tau):
        return r * np.maximum(1 - 2 * tau / (np.abs(r) ** 2 + 1e-30), 0)

    result = pv.reconstruct(scan, mask=mask, density=density, denoiser=garrote)
    assert pv.nmse(result.image, reference) < -12


@pytest.mark.parametrize(
    ("line", "written"),
    [
        ("recon sample_data/simulated_undersampled.npz -o image.npy --method refined", "image.npy"),
        ("recon sample_data/simulated_undersampled.npz -o image.nii.gz --method refined", "image.nii.gz"),
        ("recon sample_data/simulated_phantom.mat -o r.mat --acceleration 3 --seed 1 --snr 20", "r.mat"),
        ("recon sample_data/simulated_vessels.npy -o volume.nii.gz --workers 4", "volume.nii.gz"),
        pytest.param(
            "compare sample_data/simulated_phantom.mat -o study --acceleration 3 5 --seeds 3 --snr"
            " --max-iterations 4",  # not in the manual; it only saves time
            "study/report.html",
            marks=pytest.mark.slow,
        ),
    ],
)
def test_the_released_manuals_commands_run(line, written, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    shutil.copytree(SAMPLE_DATA, "sample_data")
    assert main(shlex.split(line)) == 0
    assert Path(written).stat().st_size > 1000
