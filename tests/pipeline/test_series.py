"""Frames and echoes solved together, against the images that they were simulated from."""

import numpy as np
import pytest
from scan_files import anatomy
from truth import complex_noise, direct_sum, fft, ifft, magnitude_nmse, relative_error

import napari_pvdamp as pv
from napari_pvdamp import samples
from napari_pvdamp.cli import main
from napari_pvdamp.io.series import as_frames
from napari_pvdamp.pipeline.gathering import gathered
from napari_pvdamp.pipeline.volumes import memory

SIDE, COILS = 48, 4
MAPS = samples.simulated_maps((SIDE, SIDE), COILS)
HEAD = np.abs(ifft(samples.head(SIDE, 1).kspace[0, 0]))
Y, X = np.mgrid[:SIDE, :SIDE]


def line_masks(frames, centre=8, seed=0):
    random, offsets = np.random.default_rng(seed), np.arange(SIDE) - SIDE // 2
    lines = (random.random((frames, SIDE)) < 0.17) | ((offsets >= -centre // 2) & (offsets < centre // 2))
    return np.repeat(lines[..., None], SIDE, axis=2)


def acquired(images, masks=None):
    kspace = fft(images[:, None] * MAPS) + 0.003 * complex_noise(
        np.random.default_rng(1), len(images), *MAPS.shape
    )
    return (kspace * (line_masks(len(images)) if masks is None else masks)[:, None]).astype(np.complex64)


def uptake(frames):
    return HEAD * (1 + np.linspace(0, 0.6, frames)[:, None, None] * (np.hypot(Y - 20, X - 22) < 9))


def both(kspace, **options):
    return (pv.reconstruct(kspace, joint=joint, method="refined", **options) for joint in (True, False))


@pytest.mark.parametrize(("frames", "gain"), [(2, 1), (8, 4), pytest.param(35, 5, marks=pytest.mark.slow)])
def test_joining_gains_on_few_frames_and_on_many(frames, gain):
    joint, alone = both(acquired(truth := uptake(frames)), maps=MAPS)
    assert f"{frames} frames were solved jointly" in joint.notes[-1]
    assert magnitude_nmse(joint.image, truth) < magnitude_nmse(alone.image, truth) - gain
    ends = [0, -1]  # which nothing may pull toward each other
    assert magnitude_nmse(joint.image[ends], truth[ends]) < magnitude_nmse(alone.image[ends], truth[ends])


def test_a_small_lesion_that_brightens_briefly_keeps_its_peak():
    truth, lesion = np.repeat(HEAD[None], 10, axis=0), np.hypot(Y - 16, X - 27) < 1.5
    truth[4:7] += np.array([0.2, 0.5, 0.2])[:, None, None] * lesion
    joint, alone = (
        np.abs(each.image)[:, lesion].mean(axis=1) - HEAD[lesion].mean()
        for each in both(acquired(truth), maps=MAPS)
    )
    assert joint[5] > max(0.85 * 0.5, alone[5]) and np.abs(joint[[0, 1, 2, 8, 9]]).max() < 0.04


def test_a_fitted_t2_star_is_no_more_biased_than_frame_by_frame():
    times, rates = np.arange(1, 7) * 5.0, np.where(np.hypot(Y - 18, X - 24) < 6, 1 / 15, 1 / 45)
    truth = HEAD * np.exp(times[:, None, None] * (-rates + 0.002j * (X - 24)))
    bias = []
    for result in both(acquired(truth), maps=MAPS):
        fitted = -np.polyfit(times, np.log(np.abs(result.image).reshape(6, -1) + 1e-9), 1)[0].reshape(
            SIDE, SIDE
        )
        bias.append(
            [abs(np.mean(fitted[(rates == rate) & (HEAD > 0.3)]) / rate - 1) for rate in (1 / 15, 1 / 45)]
        )
    assert np.all(np.less(bias[0], np.add(bias[1], 0.005))) and max(bias[0]) < 0.1


def test_unrelated_images_are_solved_alone():
    truth = np.stack([HEAD, anatomy((SIDE, SIDE)) / 3, HEAD[::-1].T, np.roll(HEAD, 20, axis=1)])
    masks = np.stack(
        [pv.bernoulli_mask(pv.variable_density((SIDE, SIDE), 3, calibration=12), n) for n in range(4)]
    )
    joint, alone = both(acquired(truth, masks), maps=MAPS)
    assert "solved alone" in joint.notes[-1] and relative_error(joint.image, alone.image) < 1e-5


def test_frames_that_have_a_centre_only_between_them_get_their_maps():
    truth, masks = uptake(6), (np.arange(6)[:, None, None] % 3 == Y % 3)
    assert (
        magnitude_nmse(pv.reconstruct(acquired(truth, masks), joint=True, method="refined").image, truth)
        < -25
    )


@pytest.mark.parametrize("frames", [3, 6])
def test_echoes_too_unlike_to_share_a_centre_are_warned_of(frames):
    echoes = np.arange(frames)[:, None, None]
    kspace = acquired(HEAD * np.exp(1j * echoes), echoes % 3 == Y % 3)
    with pytest.warns(pv.ModelWarning, match="only between them"):
        pv.reconstruct(kspace, joint=True, method="refined", max_iterations=10)


@pytest.mark.slow
def test_each_frame_may_have_its_own_trajectory():
    truth, spokes = uptake(5), pv.radial_trajectory((SIDE, SIDE), 35).reshape(5, 7, -1, 2)
    kspace = np.stack([direct_sum(image * MAPS, each) for image, each in zip(truth, spokes, strict=True)])
    joint, alone = both(kspace, trajectory=spokes, shape=(SIDE, SIDE), maps=MAPS)
    assert magnitude_nmse(joint.image, truth) < magnitude_nmse(alone.image, truth) - 3
    assert magnitude_nmse(pv.reconstruct(kspace, trajectory=spokes, joint=True).image, truth) < -22


def test_a_scan_that_is_a_series_is_joint_by_default_and_an_array_is_not():
    full, given = acquired(uptake(3), np.ones((3, SIDE, SIDE))), {"maps": MAPS, "max_iterations": 30}
    scan, masks = as_frames(pv.Scan(full)), line_masks(3)
    result = pv.reconstruct(scan, mask=masks, **given)
    assert "jointly" in " ".join(result.notes) and result.unbiased is None
    assert "jointly" not in " ".join(pv.reconstruct(full * masks[:, None], **given).notes)
    one_by_one = pv.reconstruct(scan, mask=masks, method="fista", **given).image
    assert (
        relative_error(one_by_one[2], pv.reconstruct(full[2], mask=masks[2], method="fista", **given).image)
        < 1e-5
    )


def test_asking_for_an_error_costs_no_quality():
    interleaved = np.arange(6)[:, None, None] % 3 == Y % 3
    scan, options = as_frames(pv.Scan(acquired(uptake(6), interleaved))), {"maps": MAPS, "method": "refined"}
    asked = pv.reconstruct(scan, validate=True, **options)
    assert asked.validation.frame_nmse_db.shape == (6,)
    np.testing.assert_array_equal(asked.image, pv.reconstruct(scan, **options).image)


def test_a_series_that_is_not_joined_says_why():
    masks = np.stack(
        [pv.bernoulli_mask(pv.variable_density((SIDE, SIDE), 3, calibration=12), n) for n in (0, 1)]
    )
    scan = as_frames(pv.Scan(acquired(uptake(2), masks)))
    assert "only the refined method" in " ".join(pv.reconstruct(scan, maps=MAPS, method="fista").notes)


def test_slices_of_a_series_are_tasks_that_resume_and_ignore_the_workers(tmp_path):
    slices = np.stack([acquired(uptake(3)), acquired(uptake(3)[:, ::-1])], axis=1).reshape(6, *MAPS.shape)
    scan, options = (
        pv.Scan(slices).with_origin(frames=3),
        {"maps": MAPS, "method": "refined", "max_iterations": 30},
    )
    first = pv.reconstruct(scan, workers=1, checkpoints=tmp_path, **options).image
    kept = sorted(tmp_path.iterdir())
    assert first.shape == (3, 2, SIDE, SIDE) and len(kept) == 2
    kept[0].unlink()
    assert np.array_equal(pv.reconstruct(scan, workers=2, checkpoints=tmp_path, **options).image, first)
    assert np.array_equal(pv.reconstruct(slices[1::2], joint=True, workers=2, **options).image, first[:, 1])


def test_a_bad_frame_does_not_sink_the_others():
    kspace = acquired(truth := uptake(3))
    kspace[1, 0, 24, 24] = np.nan
    with pytest.warns(pv.ModelWarning) as caught:
        image = pv.reconstruct(kspace, maps=MAPS, joint=True, method="refined").image
    told = " ".join(str(warning.message) for warning in caught)
    assert "each was solved alone" in told and "1 left at zero: Found 1 NaN" in told
    assert magnitude_nmse(image[::2], truth[::2]) < -20 and not image[1].any()


def test_a_series_that_cannot_fit_is_refused_before_any_work(monkeypatch):
    monkeypatch.setattr(memory, "memory_limit", lambda: 1e6)
    with pytest.raises(pv.InputError, match=r"needs about .* --no-joint"):
        pv.reconstruct(acquired(uptake(4)), joint=True)


def test_the_command_draws_a_mask_for_each_frame(tmp_path, capsys):
    np.save(tmp_path / "a.npy", acquired(uptake(4), np.ones((4, SIDE, SIDE))))
    words = (
        f"recon {tmp_path}/a.npy -o {tmp_path}/b.npz --axes repetition,coil,ky,kx --select "
        "repetition=all --acceleration 3"
    )
    scores = []
    for flags in ("--mask-per-frame", "--mask-per-frame --no-joint"):
        assert main(f"{words} --calibration 20 --method refined {flags}".split()) == 0
        scores.append(float(capsys.readouterr().out.split("NMSE ")[1].split()[0]))
    assert scores[0] < scores[1] - 2 and np.load(tmp_path / "b.npz")["mask"].shape == (4, SIDE, SIDE)


def test_the_command_takes_a_file_with_a_mask_for_each_frame(tmp_path):
    np.save(tmp_path / "a.npy", acquired(uptake(3), np.ones((3, SIDE, SIDE))))
    np.save(tmp_path / "masks.npy", masks := line_masks(3))
    words = f"recon {tmp_path}/a.npy -o {tmp_path}/b.npz --axes slice,coil,ky,kx --mask {tmp_path}/masks.npy"
    assert main([*words.split(), "--joint", "--method", "refined"]) == 0
    saved = np.load(tmp_path / "b.npz")
    assert (saved["mask"] == masks).all() and -45 < magnitude_nmse(saved["image"], uptake(3)) < -22


def test_a_mask_for_each_frame_is_read_and_checked_as_one_mask_is(tmp_path, capsys):
    np.save(tmp_path / "a.npy", acquired(uptake(3), np.ones((3, SIDE, SIDE))).swapaxes(2, 3))
    words = f"recon {tmp_path}/a.npy --axes slice,coil,kx,ky --mask {tmp_path}/masks.npy --joint"
    words += " --method zero-filled -o"
    np.save(tmp_path / "masks.npy", line_masks(3).swapaxes(1, 2))
    assert main([*words.split(), f"{tmp_path}/b.npz"]) == 0
    assert (np.load(tmp_path / "b.npz")["mask"] == line_masks(3)).all()
    np.save(tmp_path / "masks.npy", np.random.default_rng(0).random((3, SIDE, SIDE)))
    assert main([*words.split(), f"{tmp_path}/c.npz"]) != 0
    assert "If these are probabilities" in capsys.readouterr().err


def test_a_frame_with_two_notes_of_a_kind_is_named_once():
    assert gathered({"Shot 1.": [2], "Shot 4.": [2]}, everywhere=2, noun="Frame") == ["Frame 2: Shot 1–4."]


def largest_phase_step(volume):
    weights = np.abs(volume[1:] * volume[:-1])
    strong = weights.sum(axis=(1, 2)) > 0.02 * weights.sum(axis=(1, 2)).max()
    steps = (weights * np.abs(np.angle(volume[1:] * volume[:-1].conj()))).sum(axis=(1, 2))
    return np.degrees(steps[strong] / weights.sum(axis=(1, 2))[strong]).max()


def test_the_phase_is_continuous_through_slices_whose_strongest_coil_changes():
    turns = np.exp(1j * np.arange(COILS) ** 2)[:, None, None]
    slices = [
        HEAD * MAPS * turns * (1 + 0.2 * np.cos(np.arange(COILS) * np.pi / 2 + z))[:, None, None]
        for z in range(6)
    ]
    assert largest_phase_step(pv.reconstruct(fft(np.stack(slices)), method="zero-filled").image) < 12


@pytest.mark.slow
def test_the_phase_of_a_real_volume_is_continuous(real_data):
    scan = pv.load(real_data / "imperfect" / "phase_3d.cfl")
    assert largest_phase_step(pv.reconstruct(scan, map_sets=1).image) < 20


@pytest.mark.slow
def test_a_real_series_beats_bart(real_data):
    with np.load(real_data / "series" / "contrasts.npz") as case:
        image = pv.reconstruct(case["kspace"], maps=case["maps"], joint=True, method="refined").image
        assert magnitude_nmse(image, case["truth"]) < -30.16 - 4
