import hashlib
import subprocess
import sys
import threading
from functools import partial
from http.server import HTTPServer, SimpleHTTPRequestHandler

import numpy as np
import pytest
from truth import SAMPLE_DATA, relative_error

import napari_pvdamp as pv
from napari_pvdamp import samples
from napari_pvdamp.progress import finish

PHANTOM = SAMPLE_DATA / "simulated_phantom.mat"


@pytest.fixture
def server(tmp_path, monkeypatch):
    with HTTPServer(("127.0.0.1", 0), partial(SimpleHTTPRequestHandler, directory=SAMPLE_DATA)) as http:
        threading.Thread(target=http.serve_forever, args=(0.01,), daemon=True).start()
        monkeypatch.setenv("no_proxy", "127.0.0.1")
        monkeypatch.setattr("pooch.os_cache", lambda name: tmp_path)
        monkeypatch.setattr(samples, "BRAIN_URL", f"http://127.0.0.1:{http.server_port}/{PHANTOM.name}")
        monkeypatch.setattr(samples, "BRAIN_SHA256", hashlib.sha256(PHANTOM.read_bytes()).hexdigest())
        yield http
        http.shutdown()


def test_the_download_is_checked_and_cached(server):
    assert finish(samples.fetch_brain()).read_bytes() == PHANTOM.read_bytes()
    server.shutdown()
    server.server_close()
    assert pv.load(finish(samples.fetch_brain())).kspace.shape == (1, 4, 96, 80)


def test_offline_is_said_clearly(server):
    server.shutdown()
    server.server_close()
    with pytest.raises(pv.InputError, match="offline"):
        finish(samples.fetch_brain())


def test_a_wrong_download_is_discarded(server, monkeypatch, tmp_path):
    monkeypatch.setattr(samples, "BRAIN_SHA256", "0" * 64)
    with pytest.raises(pv.InputError, match="checksum"):
        finish(samples.fetch_brain())
    assert not [*tmp_path.iterdir()]


def test_the_checksum_is_that_of_the_papers_brain(real_data):
    assert (
        hashlib.sha256((real_data / "scans" / "millard_brain.mat").read_bytes()).hexdigest()
        == samples.BRAIN_SHA256
    )


def test_the_head_is_a_smooth_image_that_reconstructs_well():
    scan, density = samples.head(), pv.variable_density((256, 256), 5)
    result = pv.reconstruct(scan, mask=pv.bernoulli_mask(density), density=density)
    assert pv.nmse(result.image, pv.reconstruct(scan).image) < -25


def test_the_script_makes_the_sample_files(tmp_path):
    subprocess.run([sys.executable, SAMPLE_DATA / "make.py", tmp_path], check=True)
    for name in ("phantom.mat", "undersampled.npz", "vessels.npy"):
        made, kept = (
            np.asarray(pv.load(folder / f"simulated_{name}").kspace) for folder in (tmp_path, SAMPLE_DATA)
        )
        assert relative_error(made, kept) < 1e-4
