import contextlib
import socket
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest
from truth import complex_noise, relative_error

import napari_pvdamp as pv
from napari_pvdamp import samples
from napari_pvdamp.io.series import take_slices
from napari_pvdamp.methods.method_table import PVDAMP, REFINED
from napari_pvdamp.methods.settings import Settings
from napari_pvdamp.mri.fourier import to_image
from napari_pvdamp.mri.threads import thread_count
from napari_pvdamp.pipeline.plan import Plan
from napari_pvdamp.pipeline.undersampling import masked
from napari_pvdamp.pipeline.volumes import checkpoints, scheduling
from napari_pvdamp.pipeline.volumes.checkpoints import Checkpoints
from napari_pvdamp.pipeline.volumes.volume import Volume

DENSITY = pv.variable_density((48, 48), 2.5, calibration=20)
SAMPLING = {"mask": pv.bernoulli_mask(DENSITY), "density": DENSITY}
# Under this one, maps are found by trial.
SMALL_CENTRE = {"mask": pv.bernoulli_mask(pv.variable_density((48, 48), 2.5, calibration=16))}


@pytest.fixture(scope="module")
def scan():
    return samples.vessels((12, 48, 48), coils=3)


@pytest.fixture(scope="module")
def serial(scan):
    return pv.reconstruct(scan, **SAMPLING, workers=1)


def assert_equal_but_for_phase(found, expected):
    """A volume's slices are turned to one phase."""
    np.testing.assert_allclose(np.abs(found), np.abs(expected), rtol=1e-5, atol=1e-7)


def test_a_volume_is_its_slices_on_any_number_of_workers(scan, serial):
    volume = pv.reconstruct(scan, **SAMPLING, workers=3)
    slices = [pv.reconstruct(kspace, **SAMPLING) for kspace in scan.kspace]
    for name in ("image", "unbiased", "tau", "error_std"):
        np.testing.assert_array_equal(getattr(volume, name), getattr(serial, name))
        assert_equal_but_for_phase(getattr(volume, name), [getattr(one, name) for one in slices])


def test_maps_found_by_trial_do_not_depend_on_the_workers(scan):
    slices = [pv.reconstruct(kspace, **SMALL_CENTRE).image for kspace in scan.kspace[4:7]]
    assert_equal_but_for_phase(pv.reconstruct(scan.kspace[4:7], **SMALL_CENTRE, workers=3).image, slices)


@pytest.mark.parametrize("method", ["pvdamp", "refined"])
def test_bad_slices_do_not_sink_the_rest(scan, method):
    kspace = scan.kspace[:5].copy()
    kspace[0], kspace[1, 0, 3, 3], kspace[2] = 0, np.nan, complex_noise(np.random.default_rng(0), 3, 48, 48)
    with pytest.warns(pv.ModelWarning) as caught:
        volume = pv.reconstruct(kspace, **SMALL_CENTRE, method=method)
    told = " ".join(str(warning.message) for warning in caught)
    assert "Slice 0 left at zero" in told and "Slice 1 left at zero: Found 1 NaN" in told
    assert np.isfinite(volume.image).all() and volume.image[2].any()
    assert_equal_but_for_phase(
        volume.image[4], pv.reconstruct(kspace[4], **SMALL_CENTRE, method=method).image
    )


def test_an_interrupted_volume_resumes_and_ignores_stale_slices(scan, serial, tmp_path):
    plan = Plan(scan, REFINED, Settings(), undersampling=masked(**SAMPLING))
    volume = Volume(plan)
    with contextlib.closing(volume.fill(1, None, Checkpoints(tmp_path))) as steps:
        next(step for step in steps if volume.done.sum() == 4)
    next(tmp_path.glob("slice-3-*")).write_bytes(b"cut off")
    kept = Checkpoints(tmp_path)
    [*(volume := Volume(plan)).fill(2, None, kept)]
    assert kept.resumed == {0, 1, 2}
    np.testing.assert_array_equal(volume.run().result.image, serial.image)
    other = pv.reconstruct(scan, **SAMPLING, wavelet="haar", checkpoints=tmp_path)
    assert_equal_but_for_phase(
        other.image[0], pv.reconstruct(scan.kspace[0], **SAMPLING, wavelet="haar").image
    )


def test_slices_of_another_denoiser_or_other_code_are_never_reused(scan, tmp_path, monkeypatch):
    def run(strength):
        def denoise(r, tau):
            return r * np.maximum(1 - strength * tau / (np.abs(r) ** 2 + 1e-30), 0)

        return pv.reconstruct(scan.kspace[4:6], **SAMPLING, denoiser=denoise, checkpoints=tmp_path).image

    assert relative_error(run(1), run(3)) > 1e-2
    plan = Plan(scan, REFINED, Settings(), undersampling=masked(**SAMPLING)).only(5)
    [*Volume(plan).fill(checkpoints=Checkpoints(tmp_path))]
    assert Checkpoints(tmp_path).load_or_plan(0, plan) is not plan
    monkeypatch.setattr(checkpoints, "code_digest", lambda: "another release")
    assert Checkpoints(tmp_path).load_or_plan(0, plan) is plan


def test_two_runs_that_share_a_folder_leave_each_others_slices(scan, tmp_path):
    folder, slow = (
        tmp_path / "x.slices",
        Plan(scan, REFINED, Settings(wavelet="haar"), undersampling=masked(**SAMPLING)),
    )
    kept, volume = Checkpoints(folder), Volume(slow)
    steps = volume.fill(workers=1, checkpoints=kept)

    def run_the_other():
        quick, its_own = (
            Plan(take_slices(scan, [5], 1), REFINED, Settings(), undersampling=masked(**SAMPLING)),
            Checkpoints(folder),
        )
        [*Volume(quick).fill(checkpoints=its_own)]
        its_own.remove()

    run_the_other()  # while the folder is still empty
    while volume.done.sum() < 2:
        next(steps)
    run_the_other()
    list(steps)
    assert not volume.failures
    assert len([*folder.iterdir()]) == len(scan.kspace)


def test_a_checkpoint_of_format_1_is_computed_again(scan, tmp_path):
    task, kept = Plan(scan, PVDAMP).only(0), Checkpoints(tmp_path)
    assert kept.load_or_plan(0, task) is task
    kept._paths[0].write_bytes((Path(__file__).parents[1] / "data" / "slice_v1.npz").read_bytes())
    assert kept.load_or_plan(0, task) is task


def test_a_checkpoint_of_format_2_opens(scan, tmp_path):
    task, kept = Plan(scan, PVDAMP).only(0), Checkpoints(tmp_path)
    kept.load_or_plan(0, task)
    kept._paths[0].write_bytes((Path(__file__).parents[1] / "data" / "slice_v2.npz").read_bytes())
    result = kept.load_or_plan(0, task).result
    assert (result.method, result.weight, result.noise_covariance.shape) == ("fista", 0.001, (2, 2))
    assert result.validation.error_std.shape == result.g_factor.shape == (16, 16)


@pytest.fixture
def cluster():
    """A real scheduler and two worker processes on loopback."""
    import distributed

    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        port = probe.getsockname()[1]
    address, quiet = f"tcp://127.0.0.1:{port}", {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    local = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
    dask = [sys.executable, "-m", "dask"]
    processes = [subprocess.Popen([*dask, "scheduler", "--port", str(port), *local], **quiet)]
    processes += [
        subprocess.Popen([*dask, "worker", address, "--nthreads", "1", "--no-nanny", *local], **quiet)
        for _ in "ab"
    ]
    try:
        with distributed.Client(address, timeout=90, set_as_default=False) as client:
            client.wait_for_workers(2, timeout=90)
        yield address, processes[1:]
    finally:
        for process in processes:
            process.kill()
            process.wait()


@pytest.mark.slow
def test_a_cluster_gives_the_serial_result_and_outlives_its_workers(
    scan, serial, cluster, monkeypatch, caplog
):
    address, workers = cluster
    wanted = serial.image
    assert relative_error(pv.reconstruct(scan, **SAMPLING, scheduler=address).image, wanted) < 1e-6
    plan = Plan(scan, REFINED, Settings(), undersampling=masked(**SAMPLING))
    volume, left_when_killed = Volume(plan), 0
    for _ in volume.fill(scheduler=address):
        if volume.done.any() and not left_when_killed:
            workers[0].kill()
            left_when_killed = (~volume.done).sum()
    assert left_when_killed > 4 and not volume.failures
    assert relative_error(volume.run().result.image, wanted) < 1e-6

    monkeypatch.setattr(scheduling, "WORKER_TIMEOUT", 0.5)
    monkeypatch.setattr(Volume, "add", lambda *args, add=Volume.add: (add(*args), workers[1].kill()))
    with pytest.warns(pv.ModelWarning, match="left at zero: .* had no worker"):
        partial = pv.reconstruct(scan, **SAMPLING, scheduler=address).image
    done = partial.any(axis=(1, 2))
    assert "lost all its workers" in caplog.text and 0 < done.sum() < 12
    assert relative_error(partial[done], np.array(wanted)[done]) < 1e-5


def test_the_last_task_takes_over_the_cores_of_idle_workers():
    def job():
        deadline = time.monotonic() + 10
        while thread_count() < 3 and time.monotonic() < deadline:
            yield time.sleep(0.01)
        return thread_count()

    assert [each.outcome for each in scheduling.run_tasks([("one", lambda: job)], 3, None) if each] == [3]


def test_a_slice_of_real_size_is_the_same_whether_or_not_it_has_idle_workers_cores():
    kspace = complex_noise(np.random.default_rng(0), 333, 301)

    def job():
        yield time.sleep(0.2)
        return to_image(kspace)

    alone, helped = (
        next(filter(None, scheduling.run_tasks([("one", lambda: job)], workers, None))).outcome
        for workers in (1, 2)
    )
    np.testing.assert_array_equal(alone, helped)
