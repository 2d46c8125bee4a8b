"""Methods judged on a data set."""

import csv
import re
import threading

import h5py
import numpy as np
import pytest
import scipy.stats
from fastmri_files import write_volume
from skimage.metrics import peak_signal_noise_ratio, structural_similarity

import napari_pvdamp as pv
from napari_pvdamp.analysis.studies import slice_job
from napari_pvdamp.analysis.studies.summary import holm, paired
from napari_pvdamp.cli import main
from napari_pvdamp.mri.sampling.fastmri_masks import fastmri_lines

QUICK = {"methods": ["zero-filled", "sense"], "accelerations": [2], "protocol": "fastmri"}


@pytest.fixture(scope="module")
def data(tmp_path_factory):
    """Under a calibration region of 8 lines the maps would take most of the time, so one coil has to do."""
    folder = tmp_path_factory.mktemp("study") / "val"
    return folder, [write_volume(folder / f"file{seed}.h5", seed, slices=2, coils=1) for seed in range(6)]


@pytest.fixture
def solved(monkeypatch):
    """The name of each method that is run."""
    names, solve = [], slice_job.solve
    monkeypatch.setattr(
        slice_job, "solve", lambda plan, *rest: names.append(plan.method.name) or solve(plan, *rest)
    )
    return names


def run(*words):
    return main([*map(str, words)])


def table(path):
    return [*csv.DictReader(path.read_text(encoding="utf-8").splitlines())]


def volumes(rows, method):
    return [row for row in rows if row["method"] == method and row["slice"] in (None, "")]


def test_fastmris_figures_are_those_of_the_files_that_recon_writes(data, tmp_path):
    folder, targets = data
    flags, saved = ["--protocol", "fastmri", "--acceleration", 2], f"Saved={tmp_path / 'ours'}"
    assert run("recon", folder, "-o", tmp_path / "ours/{name}.h5", "--method", "sense", *flags) == 0
    assert (
        run("compare", folder, "-o", tmp_path, "--methods", "zero-filled", "sense", *flags, "--image", saved)
        == 0
    )
    rows = table(tmp_path / "metrics.csv")
    assert len(rows) == 6 * 3 * 3 and {row["protocol"] for row in rows} == {"fastmri"}
    for target, *both in zip(targets, volumes(rows, "sense"), volumes(rows, "Saved"), strict=True):
        with h5py.File(tmp_path / "ours" / both[0]["scan"]) as file:
            image = file["reconstruction"][:, 26:-26, 2:-2]
        pairs = zip(target, image, strict=True)
        wanted = {
            "nmse": np.sum((image - target) ** 2) / np.sum(target**2),
            "psnr_db": peak_signal_noise_ratio(target, image, data_range=target.max()),
            "ssim": np.mean([structural_similarity(*pair, data_range=target.max()) for pair in pairs]),
        }
        for own in both:
            assert {name: float(own[name]) for name in wanted} == pytest.approx(wanted, rel=1e-4)

    own, baseline = ([float(row["ssim"]) for row in volumes(rows, name)] for name in ("sense", "zero-filled"))
    found = next(
        row for row in table(tmp_path / "summary.csv") if (row["method"], row["metric"]) == ("sense", "ssim")
    )
    p_value, interval = (
        scipy.stats.wilcoxon(own, baseline).pvalue,
        scipy.stats.ttest_rel(own, baseline).confidence_interval(),
    )
    wanted = (np.mean(own), np.std(own, ddof=1), *interval, p_value, min(2 * p_value, 1))
    names = ("mean", "sd", "ci_low", "ci_high", "p_value", "p_holm")
    assert [float(found[name]) for name in names] == pytest.approx(wanted, rel=1e-5)
    assert (found["scans"], int(found["wins"])) == (
        "6",
        np.greater(own, baseline).sum(),
    ) and "needs 7" in found["note"]
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert page.index("Summary") < page.index("Paired differences") < page.index('alt="SENSE, R = 2"')
    assert all(
        "fastMRI" in (tmp_path / name).read_text(encoding="utf-8") for name in ("summary.md", "summary.tex")
    )


def adjoint(problem):
    return problem.adjoint(problem.kspace)


def test_the_same_method_twice_shows_no_difference_and_seeds_are_no_scans(data):
    study = pv.compare([data[0]], [adjoint, adjoint], [2], pattern="random-lines", calibration=8, seeds=2)
    assert {row["scans"] for row in study.summary} == {6} and len(study.rows) == 24
    for row in study.summary[1::2]:
        assert (row["difference"], row["ci_low"], row["ci_high"], row["wins"], row["p_holm"]) == (
            0,
            0,
            0,
            0,
            1,
        )
    assert all(row["psnr_db"] > 10 and row["protocol"] == "paper" for row in study.rows)


def test_scores_of_magnitudes_are_marked_beside_complex_ones(data, tmp_path):
    def varnet(problem):
        return np.abs(adjoint(problem))

    study = pv.compare(data[0] / "file0.h5", [adjoint, varnet], [2], output=tmp_path)
    assert [row["label"] for row in study.summary[:2]] == ["adjoint", "varnet (magnitudes)"]
    assert "up to 3 dB better" in (tmp_path / "summary.md").read_text("utf-8")


def test_the_interval_holds_the_true_difference_nineteen_times_in_twenty():
    random = np.random.default_rng(0)
    found = [paired(each + random.normal(0.5, 0.4, 5), each, 1) for each in random.normal(30, 3, (400, 5))]
    assert np.mean([each["ci_low"] < 0.5 < each["ci_high"] for each in found]) == pytest.approx(
        0.95, abs=0.025
    )
    np.testing.assert_allclose(holm([0.04, 0.01, 0.03, 0.6]), [0.09, 0.04, 0.09, 0.6])


def test_a_scan_that_fails_is_left_out_for_every_method(data, tmp_path):
    (tmp_path / "broken.h5").write_text("no scan")
    calls = []

    def frail(problem):
        calls.append(0)
        return None if len(calls) == 4 else adjoint(problem)

    with pytest.warns(pv.ModelWarning, match=r"broken.h5|file1.h5: Slice 1: frail returned"):
        study = pv.compare([data[0], tmp_path / "broken.h5"], **QUICK | {"methods": ["sense", frail]})
    assert study.left_out == ("file1.h5", "broken.h5") and {row["scans"] for row in study.summary} == {5}
    failed = volumes(study.rows, "frail")[1]
    assert (failed["ssim"], failed["failed_slices"]) == (None, "slices 1")
    rest = [row["psnr_db"] for row in volumes(study.rows, "sense") if row["scan"] != "file1.h5"]
    assert study.summary[0]["mean"] == pytest.approx(np.mean(rest), rel=1e-5)


def test_a_study_resumes_and_a_new_method_is_computed_alone(data, tmp_path, solved, monkeypatch):
    def stopping(_, done):
        if done > 0.4:
            raise KeyboardInterrupt

    whole = pv.compare(data[0], **QUICK)
    with monkeypatch.context() as patch:
        patch.setattr("napari_pvdamp.analysis.studies.study.Progress", stopping)
        with pytest.raises(KeyboardInterrupt):
            pv.compare(data[0], **QUICK, output=tmp_path, workers=1)
    assert table(tmp_path / "metrics.partial.csv") and not (tmp_path / "metrics.csv").exists()
    solved.clear()
    assert pv.compare(data[0], **QUICK, output=tmp_path).summary == whole.summary
    assert 0 < len(solved) < 24
    solved.clear()
    pv.compare(data[0], **QUICK | {"methods": ["zero-filled", "sense", "fista"]}, output=tmp_path)
    assert solved == ["fista"] * 12


def test_a_changed_file_is_not_resumed(tmp_path):
    figures = []
    for seed in (0, 1):
        write_volume(tmp_path / "val" / "a.h5", seed, slices=2, coils=1)
        figures.append(pv.compare(tmp_path / "val", **QUICK, output=tmp_path / "out").summary[0]["mean"])
    assert figures[0] != figures[1]


@pytest.mark.parametrize(("acceleration", "central"), [(4, 29), (8, 15)])
def test_the_masks_have_fastmris_counts(acceleration, central):
    def counts(kind):
        masks = np.array([fastmri_lines(368, acceleration, kind, f"{name}.h5")[0] for name in range(200)])
        start = (368 - central + 1) // 2
        assert np.flatnonzero(masks.all(axis=0)).tolist() == [*range(start, start + central)]
        return masks.sum(axis=1).mean()

    assert counts("random") == pytest.approx(368 / acceleration, abs=1.5)
    assert counts("equispaced_fraction") == pytest.approx(368 / acceleration, abs=1)
    assert counts("equispaced") == pytest.approx(central + (368 - central) / acceleration, abs=0.5)


def test_generated_lines_are_a_fastmri_files_columns(tmp_path, capsys):
    write_volume(full := tmp_path / "full.h5", 0, slices=2, side=64)
    words = ["--pattern", "regular-lines", "--acceleration", 2, "--method", "sense"]
    assert run("recon", full, "-o", tmp_path / "x.npz", *words) == 0
    mask = np.load(tmp_path / "x.npz")["mask"]
    assert (mask == mask[0]).all() and mask.mean() == 0.5
    printed = capsys.readouterr().out
    assert "all slices: NMSE" in printed and "projection" not in printed and "PSNR" in printed

    np.save(tmp_path / "under.npy", pv.load(full).kspace * mask)
    under = [
        "recon",
        tmp_path / "under.npy",
        "--axes",
        "slice,coil,ky,kx",
        "-o",
        tmp_path / "y.npy",
        "--method",
        "sense",
    ]
    assert run(*under, "--reference", full) == 0
    nmse = [float(text.split("NMSE ")[1][:6]) for text in (printed, capsys.readouterr().out)]
    assert nmse[0] == pytest.approx(nmse[1], abs=0.5)
    assert (
        run(*under, "--acceleration", 2) == 0 and "already undersampled, to R = " in capsys.readouterr().out
    )


def test_several_scans_need_a_name_each_and_one_failure_stops_no_other(data, tmp_path, capsys):
    (tmp_path / "broken.h5").write_text("no scan")
    words = ["recon", tmp_path / "broken.h5", data[0] / "file0.h5", "--method", "zero-filled", "-o"]
    assert run(*words, tmp_path / "x.npy") == 2 and "{name}" in capsys.readouterr().err
    assert run(*words, tmp_path / "{name}.npy") == 2 and np.load(tmp_path / "file0.npy").shape == (2, 96, 48)
    assert run("recon", data[0], "-o", data[0] / "{name}.h5") == 2 and "overwrite" in capsys.readouterr().err


def test_a_users_words_stay_text(data, tmp_path):
    def method(problem):
        return adjoint(problem)

    method.__name__ = r"$\a{ <b>|_%$"
    pv.compare(data[0], **QUICK | {"methods": ["sense", method]}, slice=0, output=tmp_path)
    page, markdown, latex = (
        (tmp_path / name).read_text("utf-8") for name in ("report.html", "summary.md", "summary.tex")
    )
    assert "<b>" not in page and r"\<b\>\|\_" in markdown and r"\$\textbackslash{}a\{ $<$b$>$$|$\_\%" in latex


@pytest.mark.slow
def test_a_cluster_gives_the_same_table_and_uses_workers_that_join_late(data, tmp_path):
    from distributed import LocalCluster

    def where(problem):
        (running := tmp_path / str(threading.get_ident())).touch()
        threading.Event().wait(0.8)
        count = len([*tmp_path.iterdir()])
        running.unlink()
        raise ValueError(f"{count} at once")

    with LocalCluster(
        n_workers=1, threads_per_worker=1, processes=False, protocol="tcp", dashboard_address=None
    ) as cluster:
        address = cluster.scheduler_address
        assert pv.compare(data[0], **QUICK, scheduler=address).summary == pv.compare(data[0], **QUICK).summary
        threading.Timer(0.5, cluster.scale, [4]).start()
        with pytest.warns(pv.ModelWarning):
            study = pv.compare(data[0], **QUICK | {"methods": ["zero-filled", where]}, scheduler=address)
    assert re.search("[34] at once", " ".join(study.failures))
