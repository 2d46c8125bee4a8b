"""A method sees only the samples that the mask keeps, for its coil maps too."""

import numpy as np
import pytest
from truth import fft, ifft, magnitude_nmse, plain_nmse, relative_error, root_sum_of_squares, simulated_case

import napari_pvdamp as pv
from napari_pvdamp.io import Scan
from napari_pvdamp.mri.noise import Noise
from napari_pvdamp.mri.trajectories.trajectory_sampling import TrajectorySampling
from napari_pvdamp.pipeline.plan import Plan
from napari_pvdamp.pipeline.solving import solve
from napari_pvdamp.pipeline.undersampling import AlongTrajectory, Masked
from napari_pvdamp.progress import finish

KSPACE = simulated_case((96, 80), 6).kspace


def rows(shape, step, centre):
    offsets = np.arange(shape[0]) - shape[0] // 2
    taken = (offsets % step == 0) | ((offsets >= -(centre // 2)) & (offsets < centre - centre // 2))
    return np.broadcast_to(taken[:, None], shape)


def retrospective(kspace, undersampling, **fields):
    return Plan(Scan(kspace[None]), undersampling=undersampling, retrospective=True, **fields)


@pytest.mark.parametrize("centre", [6, 12, 24])
def test_a_retrospective_run_is_the_run_of_its_samples(centre):
    mask = rows((96, 80), 3, centre)
    run = finish(solve(retrospective(KSPACE, Masked(mask, None))))
    assert relative_error(run.result.image, pv.reconstruct(KSPACE * mask).image) < 1e-4
    of_magnitudes = plain_nmse(np.abs(run.result.image), root_sum_of_squares(KSPACE))
    assert of_magnitudes - 0.5 < run.score()["nmse_db"] < of_magnitudes + 3.5  # the maps' phase is no error


def test_the_library_scores_it_alike():
    mask = rows((96, 80), 3, 8)
    result = pv.reconstruct(KSPACE, mask=mask, reference=pv.reconstruct(KSPACE).image)
    run = finish(solve(retrospective(KSPACE, Masked(mask, None))))
    assert result.metrics["nmse_db"] == pytest.approx(run.score()["nmse_db"], abs=0.3)


@pytest.mark.parametrize("joint", [False, True])
def test_dropped_samples_do_not_reach_a_series(joint):
    frames, mask = np.stack([KSPACE, 0.8 * KSPACE]), rows((96, 80), 2, 10)
    maps = []
    for kspace in (frames, np.where(mask, frames, frames[:, ::-1] * 0.1)):
        scan = Scan(kspace).with_origin(frames=2)
        plan = Plan(scan, undersampling=Masked(mask, None), retrospective=True, joint=joint)
        maps.append(finish(plan.problems())[0].coils.maps)
    np.testing.assert_array_equal(*maps)


def test_simulated_noise_and_spokes_reach_the_maps():
    spokes = pv.radial_trajectory((96, 80), 40)
    along = AlongTrajectory(TrajectorySampling.of(spokes, np.ones((1, *spokes.shape[:2])), (96, 80)))
    noisy = retrospective(KSPACE, Masked(rows((96, 80), 2, 24), None), noise=Noise(10))
    for plan in (retrospective(KSPACE, along), noisy):
        (problem,) = finish(plan.problems())
        assert np.abs(problem.coils.maps[0] - pv.espirit(KSPACE)).max() > 0.01
        assert relative_error(np.abs(problem.reference), np.abs(pv.reconstruct(KSPACE).image)) < 1e-5


@pytest.mark.parametrize("centre", [8, 24])
def test_a_stroke_far_from_the_centre_calibrates_nothing(centre):
    mask = rows((96, 80), 3, centre).copy()
    plan = retrospective(KSPACE, Masked(mask, None))
    whole = finish(plan.calibrate())
    first, painted = finish(plan.problem_from(whole)), mask.copy()
    painted[:10] = True
    second = finish(retrospective(KSPACE, Masked(painted, None)).problem_from(whole))
    assert second.coils.maps is first.coils.maps
    assert (first.coils.maps is whole.maps) == (centre == 24)


def test_three_central_lines_give_maps_with_a_warning_and_one_gives_none():
    with pytest.warns(pv.ModelWarning, match="no calibration region"):
        result = pv.reconstruct(KSPACE * rows((96, 80), 2, 3))
    assert magnitude_nmse(result.image, root_sum_of_squares(KSPACE)) < -28
    with pytest.raises(pv.InputError, match="no calibration region"):
        pv.reconstruct(KSPACE * rows((96, 80), 2, 1))


def test_maps_may_differ_at_opposite_edges():
    cut = fft(ifft(KSPACE)[:, 20:76]).astype(np.complex64)
    result = pv.reconstruct(cut * rows((56, 80), 2, 8), map_sets=1)
    assert magnitude_nmse(result.image, root_sum_of_squares(cut)) < -27


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "step", "centre", "goal"),
    [("brain_256", 4, 8, -32), ("brain_256", 3, 6, -35.5), ("brain_96", 4, 6, -32)],
)
def test_real_scans_do_not_fold_under_a_small_centre(real_case, name, step, centre, goal):
    kspace = real_case(name, "r5").kspace
    result = pv.reconstruct(kspace * rows(kspace.shape[1:], step, centre))
    assert magnitude_nmse(result.image, root_sum_of_squares(kspace)) < goal
    assert not any("Two sets" in note for note in result.notes)
