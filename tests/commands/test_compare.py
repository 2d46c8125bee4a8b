import csv
import shutil
from html.parser import HTMLParser

import numpy as np
import pytest
from truth import SAMPLE_DATA

import napari_pvdamp as pv
from napari_pvdamp.cli import main
from napari_pvdamp.methods.method_table import METHODS

PHANTOM = SAMPLE_DATA / "simulated_phantom.mat"
AWKWARD = "=1+1 &amp; 'é'.mat"


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.images, self.text = [], ""
        self.feed(path.read_text(encoding="utf-8"))

    def handle_starttag(self, tag, attributes):
        if tag == "img":
            self.images.append(dict(attributes))

    def handle_data(self, data):
        self.text += data


def compare(folder, *words):
    status = main(["compare", *map(str, words), "-o", str(folder)])
    with (folder / "metrics.csv").open(encoding="utf-8") as stream:
        return status, [*csv.DictReader(stream)], Page(folder / "report.html")


@pytest.mark.slow
def test_a_study_survives_a_bad_scan_and_keeps_names_as_text(tmp_path, capsys):
    shutil.copy(PHANTOM, tmp_path / AWKWARD)
    (tmp_path / "broken.mat").write_bytes(PHANTOM.read_bytes()[:999])
    status, rows, page = compare(
        tmp_path / "out", tmp_path / "broken.mat", tmp_path / AWKWARD, "--max-iterations", 50
    )
    assert status == 2 and "broken.mat" in capsys.readouterr().err and "broken.mat" in page.text
    assert {row["scan"] for row in rows} == {f"'{AWKWARD}"} and AWKWARD in page.text
    by_key = {(row["method"], row["acceleration"]): row for row in rows}
    assert set(by_key) == {(method, r) for method in (*METHODS, "pvdamp-unbiased") for r in ("5", "10")}

    density, scan = pv.variable_density((96, 80), 5), pv.load(PHANTOM)
    wanted = pv.reconstruct(
        scan,
        method="pvdamp",
        mask=pv.bernoulli_mask(density),
        density=density,
        reference=pv.reconstruct(scan).image,
        max_iterations=50,
    )
    assert {name: float(by_key["pvdamp", "5"][name]) for name in wanted.metrics} == pytest.approx(
        wanted.metrics, abs=0.02
    )
    optimal = [float(by_key["fista-optimal", r]["weight"]) for r in ("5", "10")]
    assert float(by_key["fista-shared", "5"]["weight"]) == pytest.approx(np.mean(optimal), rel=1e-4)
    assert (
        by_key["sure-it", "5"]["uses_reference"] == "yes" and by_key["refined", "5"]["uses_reference"] == "no"
    )
    assert len(page.images) == 9 and all(image["src"].startswith("data:image/png") for image in page.images)
    assert all(words in page.text for words in ("Mask seeds", "wavelet = db4", f"numpy {np.__version__}"))


@pytest.mark.slow
def test_seeds_the_noise_study_and_a_scan_without_a_reference(tmp_path):
    flags = ["--methods", "pvdamp", "fista-optimal", "--acceleration", 3, "--seeds", 2, "--snr", 30, 10]
    status, rows, page = compare(tmp_path, PHANTOM, SAMPLE_DATA / "simulated_undersampled.npz", *flags)
    scored = {(row["scan"][10:14], row["seed"]): row["nmse_db"] for row in rows if row["method"] == "pvdamp"}
    assert status == 0 and scored["phan", "0"] != scored["phan", "1"] and scored["unde", "0"] == ""
    assert "no true image" in rows[-1]["note"] and "no true image" in page.text
    assert "Simulated measurement noise" in [image["alt"] for image in page.images]


@pytest.mark.slow
def test_angiograms_are_scored_on_their_projection(tmp_path):
    np.save(tmp_path / "region.npy", np.ones((6, 48, 48), bool))
    flags = ["--methods", "pvdamp", "--acceleration", 2, "--angiogram", "--region", tmp_path / "region.npy"]
    status, rows, page = compare(tmp_path, SAMPLE_DATA / "simulated_vessels.npy", *flags)
    assert status == 0 and [row["scored_over"] for row in rows] == ["image"] * 2 + ["projection"] * 2
    assert float(rows[2]["nmse_db"]) < -20 and "Maximum-intensity projections" in page.text


@pytest.mark.slow
def test_a_label_is_never_mathtext(tmp_path):
    scan, label = shutil.copy("sample_data/simulated_phantom.mat", tmp_path / "$^$.mat"), r"_a$\nix^$"
    np.save(tmp_path / "x.npy", pv.reconstruct(pv.load(scan)).image)
    (tmp_path / "own.py").write_text(f"def f(p): return p.adjoint(p.kspace)\nf.__name__ = {label + '2'!r}")
    flags = [
        "--acceleration=3",
        "--methods",
        "pvdamp",
        f"{tmp_path}/own.py:f",
        "--image",
        f"{label}={tmp_path}/x.npy",
    ]
    assert main(["compare", str(scan), "-o", str(tmp_path / "out"), *flags]) == 0
    assert label in (tmp_path / "out/report.html").read_text(encoding="utf-8")
