"""Pulseq scans: real ones, and simulated ones along sequences that PyPulseq writes."""

import gc
import shutil
import threading
import warnings
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pypulseq as pp
import pytest
from scan_files import (
    acquisitions,
    coil_images,
    mrd_xml,
    siemens_block,
    siemens_blocks,
    siemens_measurement,
    write_mat,
    write_mrd,
    write_siemens,
)
from truth import direct_sum, fft, ifft, magnitude_nmse, relative_error

import napari_pvdamp as pv
from napari_pvdamp.io.options import ReadingOptions
from napari_pvdamp.io.scanner import pulseq, siemens
from napari_pvdamp.io.scanner.pulseq.grid_places import grid_places

SIDE, METRES = 24, 0.24
IMAGES = coil_images((SIDE, SIDE), 2)
DUMMY = {
    "tSequenceFileName": '"%CustomerSeq%\\pulseq"',
    "sKSpace.lBaseResolution": 64,
    "sKSpace.ucTrajectory": 1,
}


def write_sequence(path, trains, frequencies=(0,), once=0, modulation=None, labels=None, **definitions):
    """Each train is one excitation's readouts, as (start, end) in cycles along (y, x). Gives the places.

    The first `once` trains are left out when the scanner repeats it. `labels` sets a flag for some trains.
    """
    sequence, places = pp.Sequence(system=pp.Opts(max_slew=1e12, max_grad=1e8)), []
    for number, train in enumerate(trains):
        if once:
            sequence.add_block(pp.make_label("ONCE", "SET", int(number < once)))
        for name, flagged in (labels or {}).items():
            sequence.add_block(pp.make_label(name, "SET", int(number in flagged)))
        for frequency in frequencies:
            sequence.add_block(
                pp.make_block_pulse(0.2, duration=1e-4, freq_offset=frequency, use="excitation")
            )
            now = np.zeros(2)
            for start, end in np.array(train, float):
                reading = {"flat_time": SIDE * 1e-4, "rise_time": 1e-4, "system": sequence.system}
                step = (end - start) / (SIDE - 1)
                ways = [*zip("yx", (start - step - now) / METRES, SIDE * step / METRES, strict=True)]
                moves = [
                    pp.make_trapezoid(axis, area=area, duration=1e-3, system=sequence.system)
                    for axis, area, _ in ways
                    if area
                ]
                sequence.add_block(pp.make_delay(1e-3), *moves)
                reads = [pp.make_trapezoid(axis, flat_area=area, **reading) for axis, _, area in ways if area]
                sequence.add_block(
                    pp.make_adc(SIDE, dwell=1e-4, delay=1e-4, phase_modulation=modulation), *reads
                )
                now = end + step
                places.append(np.linspace(start, end, SIDE))
    for name, value in {"FOV": [METRES, METRES, 0.005], **definitions}.items():
        sequence.set_definition(name, value)
    sequence.write(str(path), check_timing=False)
    return np.array(places)


def write_data(path, places, gains=1, lines=None):
    samples = direct_sum(IMAGES, places) * np.reshape(gains, (-1, 1))
    blocks = [siemens_block(samples[:, n], n if lines is None else lines[n]) for n in range(len(places))]
    return write_siemens(path, siemens_measurement(blocks, DUMMY))


def line(ky, backwards=False, shift=0.0):
    ends = [(ky, -SIDE / 2 + shift), (ky, SIDE / 2 - 1 + shift)]
    return ends[::-1] if backwards else ends


SEGMENTS = [[line(ky + 8 * n, n == 1) for n in range(3)] for ky in range(-12, -4)]
SPOKES = [
    [(-11.5 * way, 11.5 * way)] for way in (np.array([np.sin(a), np.cos(a)]) for a in np.arange(24) * 1.94)
]


@pytest.fixture
def segmented(tmp_path):
    return write_data(tmp_path / "a.dat", write_sequence(tmp_path / "a.seq", SEGMENTS))


def test_segments_and_reversed_lines_are_put_on_their_grid(segmented):
    scan = pv.load(segmented)
    assert scan.trajectory is None and relative_error(scan.kspace[0], fft(IMAGES)) < 1e-4
    assert scan.voxel_size == pytest.approx((5, 10, 10), 1e-3) and scan.affine is None


def test_slices_echoes_and_repetitions_need_no_labels(tmp_path):
    trains = 2 * [[line(ky, shift=0.5), line(ky, True, 0.5)] for ky in range(-12, 12)]
    places = write_sequence(tmp_path / "a.seq", trains, frequencies=(500, -500))
    gains = np.broadcast_to(np.arange(1, 9).reshape(2, 1, 2, 2), (2, SIDE, 2, 2))
    scan = pv.load(write_data(tmp_path / "a.dat", places, gains), select="echo=1,repetition=1")
    assert relative_error(np.abs(ifft(scan.kspace)), np.abs([8 * IMAGES, 6 * IMAGES])) < 1e-3


def test_spokes_become_a_trajectory(tmp_path):
    places = write_sequence(tmp_path / "spokes.seq", SPOKES)
    scan = pv.load(write_data(tmp_path / "meas.dat", places))
    np.testing.assert_allclose(scan.trajectory, places, atol=0.01)
    assert scan.matrix == (SIDE, SIDE) and "spokes.seq" in scan.notes[0]


def test_spokes_that_are_read_there_and_back_are_two_echoes(tmp_path):
    places = write_sequence(tmp_path / "a.seq", [[spoke, spoke[::-1]] for (spoke,) in SPOKES])
    scan = pv.load(write_data(tmp_path / "a.dat", places), select="echo=1")
    np.testing.assert_allclose(scan.trajectory, places[1::2], atol=0.01)


LINES = [[line(ky)] for ky in np.random.default_rng(0).permutation(SIDE) - SIDE // 2]


def write_readouts(path, samples, **counters):
    blocks = [
        siemens_block(each, n, **{name: values[n] for name, values in counters.items()})
        for n, each in enumerate(samples.swapaxes(0, 1))
    ]
    return write_siemens(path, siemens_measurement(blocks, DUMMY))


def test_phase_modulation_is_taken_off_and_the_thickness_is_one_slices(tmp_path):
    phases = np.linspace(0, 2, SIDE) ** 2
    places = write_sequence(tmp_path / "a.seq", LINES, modulation=phases, SliceThickness=0.002)
    scan = pv.load(write_readouts(tmp_path / "a.dat", direct_sum(IMAGES, places) * np.exp(1j * phases)))
    assert relative_error(scan.kspace[0], fft(IMAGES)) < 1e-3
    assert scan.voxel_size[0] == pytest.approx(2)


def test_the_pieces_of_a_long_readout_are_joined(tmp_path):
    pieces = direct_sum(IMAGES, write_sequence(tmp_path / "a.seq", LINES)).reshape(2, -1, SIDE // 3)
    scan = pv.load(write_readouts(tmp_path / "a.dat", pieces, Set=np.arange(3 * SIDE) % 3))
    assert relative_error(scan.kspace[0], fft(IMAGES)) < 1e-4


def test_a_sequence_may_be_repeated_without_its_once_section(tmp_path):
    samples = direct_sum(IMAGES, write_sequence(tmp_path / "a.seq", [LINES[0], *LINES], once=1))
    flags = [["PHASCOR"]] + [[]] * 3 * SIDE
    path = write_readouts(
        tmp_path / "a.dat", np.hstack([samples, 2 * samples[:, 1:], 3 * samples[:, 1:]]), flags=flags
    )
    assert relative_error(pv.load(path, select="repetition=2").kspace[0], 3 * fft(IMAGES)) < 1e-4


def test_noise_readouts_have_the_sequences_dwell_time(tmp_path):
    samples = direct_sum(IMAGES, write_sequence(tmp_path / "a.seq", [LINES[0], *LINES]))
    path = write_readouts(tmp_path / "a.dat", samples, flags=[["NOISEADJSCAN"]] + [[]] * SIDE)
    raw = siemens.open_raw(path, None, {})
    assert pulseq.placed(raw, ReadingOptions())[0].table["dwell"] == pytest.approx(100)


@pytest.mark.parametrize("layout", ["flat", "by readout", "MATLAB"])
def test_a_simulators_signal_is_read_with_its_sequence(tmp_path, layout):
    samples = direct_sum(IMAGES, write_sequence(sequence := tmp_path / "a.seq", LINES))
    if layout == "MATLAB":
        path = write_mat(tmp_path / "a.mat", signal=samples.T)
    else:
        np.save(path := tmp_path / "a.npy", samples.reshape(2, -1).T if layout == "flat" else samples)
    assert relative_error(pv.load(path, trajectory=sequence).kspace[0], fft(IMAGES)) < 1e-4


def test_navigators_and_noise_are_left_out_of_a_signal(tmp_path):
    trains, labels = [*[[line(0)]] * 6, *LINES], {"NOISE": range(4), "NAV": (4, 5)}
    samples = direct_sum(IMAGES, write_sequence(sequence := tmp_path / "a.seq", trains, labels=labels))
    samples[:, :4], samples[:, 4:6] = (
        0.01 * np.random.default_rng(0).normal(size=(2, 4, SIDE)),
        -samples[:, 4:6],
    )
    np.save(tmp_path / "a.npy", samples)
    scan = pv.load(tmp_path / "a.npy", trajectory=sequence)
    assert relative_error(scan.kspace[0], fft(IMAGES)) < 1e-4
    assert scan.noise_covariance.diagonal().real == pytest.approx(1e-4, rel=0.4)


@pytest.mark.filterwarnings("ignore::ResourceWarning", "ignore::pytest.PytestUnraisableExceptionWarning")
def test_soft_delays_are_read_unless_they_are_fractional(segmented):
    text = segmented.with_suffix(".seq").read_text()

    def with_delay(factor, more=""):
        delay = f"extension DELAYS 1\n1 0 -500 {factor} TE\n\n{more}[SHAPES]"
        segmented.with_suffix(".seq").write_text(text.replace("[SHAPES]", delay))
        return pv.load(segmented)

    assert with_delay(2).kspace.any()
    with pytest.raises(pv.InputError, match="uses fractional soft delays of"):
        with_delay(0.5)
    with pytest.raises(pv.InputError, match="uses rotations of"):
        with_delay(2, "extension ROTATIONS 2\n1 1 0 0 0\n\n")
    gc.collect()


def test_ismrmrd_takes_the_sequence_of_its_own_name(tmp_path):
    samples = direct_sum(IMAGES, write_sequence(tmp_path / "a.seq", LINES))
    path = write_mrd(tmp_path / "a.h5", mrd_xml((SIDE, SIDE, 1)), acquisitions(samples))
    assert relative_error(pv.load(path).kspace[0], fft(IMAGES)) < 1e-4


@pytest.mark.filterwarnings("ignore::ResourceWarning", "ignore::pytest.PytestUnraisableExceptionWarning")
def test_what_pypulseq_cannot_read_is_not_called_damaged(segmented):
    text = segmented.with_suffix(".seq").read_text()
    segmented.with_suffix(".seq").write_text(f"# 5 µs, 90°\n{text}", encoding="latin-1")
    assert pv.load(segmented).kspace.any()
    rotated = text.replace("[SHAPES]", "extension ROTATIONS 1\n1 1 0 0 0\n\n[SHAPES]")
    segmented.with_suffix(".seq").write_text(rotated)
    with pytest.raises(pv.InputError, match=r"rotations of Pulseq 1\.5\.1"):
        pv.load(segmented)
    gc.collect()  # the file that PyPulseq left open


def test_refocusing_pulses_under_90_degrees(real_data):
    path = real_data / "guesses" / "pulseq_low_refocusing.h5"
    image = pv.reconstruct(pv.load(path, trajectory=path.with_suffix(".seq"))).image
    assert magnitude_nmse(image, np.load(path.parent / "right" / f"{path.stem}.npy")) < -40


def write_lines(path, kspace):
    """With a counter that only runs, as Pulseq's interpreter writes where the sequence has no labels."""
    return write_siemens(path, siemens_measurement(siemens_blocks(kspace), DUMMY))


def test_lines_in_order_need_no_sequence(tmp_path):
    scan = pv.load(write_lines(tmp_path / "a.dat", kspace := fft(coil_images((64, 64), 2))))
    assert relative_error(scan.kspace[0], kspace) < 1e-4
    assert ".seq" in scan.warnings[0]


@pytest.mark.parametrize("name", ["brain_256", "brain_230x180"])
def test_real_lines_are_refused_only_where_their_values_show_another_order(real_case, name, tmp_path):
    kspace = real_case(name, "r5").kspace
    lines = np.arange(kspace.shape[1])
    for order in (lines, lines[len(lines) // 4 :]):
        assert ".seq" in pv.load(write_lines(tmp_path / "a.dat", kspace[:, order])).warnings[0]
    centric = np.argsort(np.abs(lines - len(lines) // 2), kind="stable")
    for order in (np.argsort(lines % (len(lines) // 4), kind="stable"), centric):
        with pytest.raises(pv.InputError, match=r"not lines in order.*\.seq"):
            pv.load(write_lines(tmp_path / "a.dat", kspace[:, order]))


def test_reading_on_two_threads_leaves_no_warning_silenced(segmented, monkeypatch):
    """The first thread to start reading is also the first to end."""
    first_in, second_in, first_out = (threading.Event() for _ in range(3))
    read, before = pp.Sequence.read, [*warnings.filters]

    def read_in_turn(*arguments, **options):
        arrived, may_go_on = (second_in, first_out) if first_in.is_set() else (first_in, second_in)
        arrived.set()
        assert may_go_on.wait(60)
        return read(*arguments, **options)

    monkeypatch.setattr(pp.Sequence, "read", read_in_turn)
    with ThreadPoolExecutor(2) as pool:
        first = pool.submit(pv.load, segmented)
        assert first_in.wait(60)
        second = pool.submit(pv.load, segmented)
        first.result()
        first_out.set()
        second.result()
    assert warnings.filters == before


def test_without_its_sequence_only_real_counters_are_believed(segmented, tmp_path):
    (tmp_path / "elsewhere").mkdir()
    sequence = shutil.move(tmp_path / "a.seq", tmp_path / "elsewhere")
    with pytest.raises(pv.InputError, match=r"Pulseq scan whose .* \.seq"):
        pv.load(segmented)
    assert relative_error(pv.load(segmented, trajectory=sequence).kspace[0], fft(IMAGES)) < 1e-4
    order = np.random.default_rng(0).permutation(SIDE)
    places = np.array([np.linspace(*line(ky - 12), SIDE) for ky in order])
    scan = pv.load(write_data(segmented, places, lines=order))
    assert ".seq" in scan.warnings[0] and relative_error(scan.kspace[0], fft(IMAGES)) < 1e-4


def test_another_sequence_is_refused(segmented, tmp_path):
    write_sequence(tmp_path / "a.seq", SEGMENTS[:-1])
    with pytest.raises(pv.InputError, match=r"takes 21 readouts .* the data has 24"):
        pv.load(segmented)
    write_sequence(tmp_path / "a.seq", [[line(ky)] for ky in np.fft.ifftshift(range(-12, 12))])
    with pytest.raises(pv.InputError, match="both have 24 readouts, but the strongest"):
        pv.load(segmented)


@pytest.mark.filterwarnings("ignore::ResourceWarning")  # PyPulseq leaves a file open when it fails
def test_a_sequence_that_is_cut_off_is_refused(segmented, tmp_path):
    text = (tmp_path / "a.seq").read_text()
    last_shape = range(text.rindex("shape_id"), text.index("\n\n", text.rindex("shape_id")) + 2)
    for length in (*range(0, last_shape.start, 200), *last_shape):
        (tmp_path / "a.seq").write_text(text[:length])
        with pytest.raises(pv.InputError, match=r"a\.seq: .*cut off"):
            pv.load(segmented)


def test_real_scans_need_no_flag_and_are_never_garbled_in_silence(real_data, tmp_path):
    image = np.abs(ifft(pv.load(real_data / "pulseq" / "segmented.dat").kspace[0, 0]))
    outside = np.hypot(*np.ogrid[-128:128, -128:128]) > 112
    assert np.square(image[outside]).sum() < 0.03 * np.square(image).sum()
    radii = np.linalg.norm(pv.load(real_data / "pulseq" / "radial.dat").trajectory, axis=-1)
    assert radii.shape == (256, 256) and radii[:, 128].max() < 0.6 and 127 < radii.max() < 129
    for name in ("segmented.dat", "radial.dat"):
        with pytest.raises(pv.InputError, match=r"\.seq"):
            pv.load(shutil.copy(real_data / "pulseq" / name, tmp_path))


@pytest.mark.parametrize("shift", [0, 0.5, -0.5])
@pytest.mark.parametrize("stated", [METRES, 0])
def test_an_undersampled_volume_with_an_oversampled_partial_echo_is_a_grid(shift, stated):
    ky, kz = np.array([(y, z) for y in (-12, -7, -1, 0, 1, 4, 11) for z in range(-4, 4)]).T
    k = (
        np.stack(np.broadcast_arrays(np.arange(-10, 24) / 2, ky[:, None] + shift, kz[:, None]), axis=-1)
        / METRES
    )
    columns, geometry = grid_places(k, np.full(3, stated))
    assert np.ptp(columns["line"] - ky) == 0 and abs(columns["centre_line"] - (columns["line"] - ky)[0]) <= 1
    np.testing.assert_array_equal(columns["partition"] - columns["centre_partition"], kz)
    assert (columns["centre_sample"] == 10).all() and geometry.matrix == [48, 24 + 2 * (shift < 0), 8]
    assert geometry.field_of_view == pytest.approx([480, 240, 240])
    assert geometry.oversampling == pytest.approx(2 if stated else 1)
