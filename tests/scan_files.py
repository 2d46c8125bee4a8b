"""Small simulated scans, and writers that save them as other programs do."""

import struct

import h5py
import ismrmrd
import numpy as np
import scipy.io
from twixtools import hdr_def, mdh_def

from napari_pvdamp import io, samples
from napari_pvdamp.mri.fourier import to_image, to_kspace


def coil_images(shape=(40, 32), coils=4, seed=0):
    """(coil, *shape) images of an ellipsoid with a hole, with smooth complex coil profiles and noise."""
    grid = np.meshgrid(*(np.linspace(-1, 1, size) for size in shape), indexing="ij")
    body = 1.0 * (sum(axis**2 for axis in grid) < 0.6) - 0.6 * (
        sum((axis - 0.2) ** 2 for axis in grid) < 0.08
    )
    angles = 2 * np.pi * np.arange(coils) / coils
    ramps = [np.cos(angle) * grid[-1] + np.sin(angle) * grid[-2] for angle in angles]
    images = np.stack(
        [body * np.exp((0.7 + 0.8j) * ramp + 1j * number**2) for number, ramp in enumerate(ramps)]
    )
    return (images + 0.01 * white_noise(images.shape, seed)).astype(np.complex64)


def white_noise(shape, seed=0):
    """Complex noise of variance 1."""
    real, imaginary = np.random.default_rng(seed).normal(size=(2, *shape))
    return ((real + 1j * imaginary) / np.sqrt(2)).astype(np.complex64)


def plane_kspace(shape=(40, 32), coils=4):
    return to_kspace(coil_images(shape, coils))


def volume_kspace(shape=(24, 20, 16), coils=4):
    """3-D k-space as (coil, readout, ky, kx), and the (slice, coil, ky, kx) that it splits into."""
    images = coil_images(shape, coils)
    return to_kspace(images, axes=(1, 2, 3)), to_kspace(images).swapaxes(0, 1)


def assert_same(found, expected):
    found = np.asarray(found)
    assert found.dtype == np.complex64
    assert found.shape == (1, *expected.shape)[-4:]
    assert np.abs(found - expected).max() <= 1e-5 * np.abs(expected).max()


def side_file(role, path, shape, variable=None):
    """What a file gives as the mask, density, maps or noise_covariance of k-space of this shape."""
    scan = io.Scan(np.ones((1, 1, *shape)[-4:], np.complex64))
    return getattr(io.load_side_file(scan, role, path, variable), role)


def has_note(scan, words):
    return any(words in note for note in scan.notes)


def write_npy(path, array):
    with path.open("wb") as file:
        np.save(file, array)
    return path


def write_npz(path, compress=False, **arrays):
    with path.open("wb") as file:
        (np.savez_compressed if compress else np.savez)(file, **arrays)
    return path


def write_mat(path, compress=True, **arrays):
    scipy.io.savemat(path, arrays, do_compression=compress, appendmat=False)
    return path


def write_mat73(path, **arrays):
    with h5py.File(path, "w", userblock_size=512) as file:
        file["#refs#/a"] = white_noise((8, 8))
        for name, array in arrays.items():
            values = np.ascontiguousarray(array.T)
            if np.iscomplexobj(values):
                values = values.view([("real", values.real.dtype), ("imag", values.real.dtype)])
            dataset = file.create_dataset(name, data=values, compression="gzip")
            dataset.attrs["MATLAB_class"] = np.bytes_("single")
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\x00\x02IM")
    return path


def write_h5(path, attributes=None, options=None, **arrays):
    with h5py.File(path, "w") as file:
        file.attrs.update(attributes or {})
        for name, array in arrays.items():
            file.create_dataset(name, data=array, **(options or {}))
    return path


def write_cfl(path, array, header="# Dimensions\n{}\n"):
    path.with_suffix(".hdr").write_bytes(header.format(" ".join(map(str, array.shape))).encode())
    path.write_bytes(array.astype("<c8").tobytes(order="F"))
    return path


def mrd_xml(
    matrix, oversampling=1, recon=None, centre=None, last=None, trajectory="cartesian", extra="", head=""
):
    """An ISMRMRD header for a (readout, line, partition) matrix with voxels of 1 x 2 x 3 mm."""

    def space(name, sizes, lengths):
        triples = ["<x>{}</x><y>{}</y><z>{}</z>".format(*values) for values in (sizes, lengths)]
        return "<{0}><matrixSize>{1}</matrixSize><fieldOfView_mm>{2}</fieldOfView_mm></{0}>".format(
            name, *triples
        )

    x, y, z = matrix
    return (
        '<?xml version="1.0"?><ismrmrdHeader xmlns="http://www.ismrm.org/ISMRMRD">'
        + head
        + "<encoding>"
        + space("encodedSpace", matrix, (x, 2 * y, 3 * z))
        + space("reconSpace", recon or (x // oversampling, y, z), (x / oversampling, 2 * y, 3 * z))
        + f"<encodingLimits><kspace_encoding_step_1><minimum>0</minimum><maximum>{last or y - 1}</maximum>"
        + f"<center>{centre or y // 2}</center></kspace_encoding_step_1></encodingLimits>"
        + f"<trajectory>{trajectory}</trajectory>{extra}</encoding></ismrmrdHeader>"
    )


def acquisition(data, line=0, flags=(), head=None, trajectory=None, **counters):
    course = None if trajectory is None else np.ascontiguousarray(trajectory, np.float32)
    result = ismrmrd.Acquisition.from_array(np.ascontiguousarray(data, np.complex64), course)
    result.center_sample = data.shape[1] // 2
    for name, value in (head or {}).items():
        setattr(result, name, tuple(value) if isinstance(value, np.ndarray) else value)
    for name, value in {"kspace_encode_step_1": line, **counters}.items():
        setattr(result.idx, name, value)
    for flag in flags:
        result.set_flag(flag)
    return result


def acquisitions(kspace, lines=None, **settings):
    return [acquisition(kspace[:, line], line, **settings) for line in lines or range(kspace.shape[1])]


def write_mrd(path, xml, rows, group="dataset"):
    """Write through the ismrmrd package, all acquisitions at once."""
    with ismrmrd.File(str(path), "a") as file:
        file[group].acquisitions = rows
    with ismrmrd.Dataset(str(path), group) as dataset:
        dataset.write_xml_header(xml)
    return path


def siemens_block(
    data, line=0, flags=(), is_vb=False, centre_line=0, height=0.0, cut=0, turn=None, **counters
):
    head = mdh_def.VB17_header() if is_vb else mdh_def.Scan_header()
    head.UsedChannels, head.SamplesInScan = data.shape
    head.CenterCol, head.CenterLin = data.shape[1] // 2, centre_line
    head.SliceData.SlicePos.Tra = height
    head.CutOff.Pre = head.CutOff.Post = cut
    head.SliceData.Quaternion[:] = turn or (0, 0, 0, 0)
    for name, value in {"Lin": line, **counters}.items():
        setattr(head.Counter, name, value)
    for flag in flags:
        mdh_def.add_flag(head, flag)
    before_channel = bytes(head if is_vb else mdh_def.Channel_header())
    channels = b"".join(before_channel + channel.astype("<c8").tobytes() for channel in data)
    return channels if is_vb else bytes(head) + channels


def siemens_blocks(kspace, lines=None, **settings):
    count = kspace.shape[1]
    return [siemens_block(kspace[:, n], n, centre_line=count // 2, **settings) for n in lines or range(count)]


def siemens_measurement(blocks, settings=None, is_vb=False, preamble=""):
    lines = [f"{name} = {value}" for name, value in (settings or {}).items()]
    text = "\n".join([preamble, "### ASCCONV BEGIN ###", *lines, "### ASCCONV END ###"]).encode()
    protocol = b"MeasYaps\0" + struct.pack("<I", len(text)) + text
    size = 10_240  # twixtools takes a file with a shorter first header for VD
    end = siemens_block(np.zeros((1, 16)), flags=["ACQEND"], is_vb=is_vb)
    return (struct.pack("<II", size, 1) + protocol).ljust(size, b"\0") + b"".join(blocks) + end


def write_siemens(path, *measurements, is_vb=False):
    table = np.zeros((), hdr_def.MultiRaidFileHeader)
    table["hdr"]["count_"] = len(measurements)
    body = b""
    for entry, measurement in zip(table["entry"], measurements, strict=False):
        entry["off_"], entry["len_"] = 10_240 + len(body), len(measurement)
        body += measurement + bytes(-len(measurement) % 512)
    path.write_bytes(measurements[0] if is_vb else table.tobytes().ljust(10_240, b"\0") + body)
    return path


def write_stream(path, xml, rows):
    """With the messages that a scanner's stream has besides."""
    with path.open("wb") as file:
        file.write(struct.pack("<H1024s", 1, b"default.xml") + struct.pack("<HI", 3, len(xml)) + xml.encode())
        with ismrmrd.ProtocolSerializer(file) as stream:
            pulse = ismrmrd.Waveform.from_array(np.ones((2, 5), np.uint32))
            for message in (
                *rows[:1],
                pulse,
                "text",
                ismrmrd.Image.from_array(np.ones((3, 4), np.float32)),
                *rows[1:],
            ):
                stream.serialize(message)
    return path


def write_philips(path, echoes, noise=None, settings=None):
    """(echo, coil, line, sample) k-space, last line first as in the scanner's own lists."""
    lines, samples = echoes.shape[2:]
    ranges = {
        "kx_range": f"{-(samples // 2)} {(samples - 1) // 2}",
        "ky_range": f"{-(lines // 2)} {(lines - 1) // 2}",
    }
    text = [f".    0    0    0  {name}  :  {value}" for name, value in (ranges | (settings or {})).items()]
    vectors = [("NOI", 0, coil, 0, values) for coil, values in enumerate([] if noise is None else noise)]
    vectors += [
        ("STD", echo, coil, line - lines // 2, echoes[echo, coil, line])
        for line in reversed(range(lines))
        for echo, coil in np.ndindex(echoes.shape[:2])
    ]
    text, data = ["# === DATA DESCRIPTION FILE ===", *text, "# === START OF DATA VECTOR INDEX ==="], b""
    for kind, echo, coil, line, values in vectors:
        text.append(
            f"  {kind} 0 0 0 {echo} 0 {coil} 0 0 {line} 0 0 0 1 0 0 0 0 0 {8 * values.size} {len(data)}"
        )
        data += values.astype("<c8").tobytes()
    path.with_suffix(".list").write_text("\n".join([*text, "# === END OF DATA VECTOR INDEX ==="]))
    path.with_suffix(".data").write_bytes(data)
    return path


def anatomy(shape, variant=0):
    """An ellipse with blobs that move from one `variant` to the next, as between slices."""
    y, x = np.meshgrid(*(np.linspace(-1, 1, size) for size in shape), indexing="ij")
    spots = np.random.default_rng(variant).uniform(-0.5, 0.5, (5, 2))
    return (y**2 + x**2 < 0.7) * (1 + sum(np.hypot(y - a, x - b) < 0.15 for a, b in spots))


def slice_stack(slices, coils, shape=(40, 32)):
    """(slice, coil, ky, kx) k-space of unlike slices."""
    images = np.stack([anatomy(shape, n) * samples.simulated_maps(shape, coils) for n in range(slices)])
    return to_kspace((images + 0.003 * white_noise(images.shape)).astype(np.complex64))


def oversampled(images, factor=2, axes=(-2, -1)):
    """k-space of `images` in a field of view `factor` times as wide along the last axis."""
    size = images.shape[-1]
    before = size * factor // 2 - size // 2
    padding = [(0, 0)] * (images.ndim - 1) + [(before, size * (factor - 1) - before)]
    return to_kspace(np.pad(images, padding), axes)


def coil_last(kspace):
    return np.moveaxis(kspace, 0, -1)


def pairs(kspace):
    return np.stack([kspace.real, kspace.imag], axis=-1)


def _siemens(path, kspace, is_vb):
    blocks = siemens_blocks(oversampled(to_image(kspace)), is_vb=is_vb)
    return write_siemens(path, siemens_measurement(blocks, is_vb=is_vb), is_vb=is_vb)


def _header(kspace):
    return mrd_xml((*kspace.shape[1:], 1))


CHECKED_CHUNKS = {"chunks": (1, 8, 6), "compression": "gzip", "shuffle": True, "fletcher32": True}

# Every way of saving one (coil, ky, kx) slice, by file name.
SAVED_FORMS = {
    "coil_first.npy": write_npy,
    "coil_last.npy": lambda path, k: write_npy(path, coil_last(k)),
    "column_major.npy": lambda path, k: write_npy(path, np.asfortranarray(k)),
    "big_endian.npy": lambda path, k: write_npy(path, k.astype(">c16")),
    "pairs.npy": lambda path, k: write_npy(path, pairs(k)),
    "pairs_coil_last.npy": lambda path, k: write_npy(path, np.asfortranarray(pairs(coil_last(k)))),
    "one_slice.npy": lambda path, k: write_npy(path, k[None]),
    "stored.npz": lambda path, k: write_npz(path, y=k, echo_time=3.0, who="someone"),
    "compressed.npz": lambda path, k: write_npz(path, True, y=np.asfortranarray(k)),
    "v6.mat": lambda path, k: write_mat(path, False, anything=coil_last(k), tr=5.0),
    "v7.mat": lambda path, k: write_mat(path, d=coil_last(k).astype(complex)[:, :, None], who="someone"),
    "struct.mat": lambda path, k: write_mat(path, scan={"who": "someone", "raw": {"y": coil_last(k)}}),
    "coil_first.mat": lambda path, k: write_mat(path, y=k),
    "coil_between.mat": lambda path, k: write_mat(path, y=k.swapaxes(0, 1)),
    "v73.mat": lambda path, k: write_mat73(path, anything=coil_last(k)),
    "v73_struct.mat": lambda path, k: write_mat73(path, **{"scan/y": coil_last(k).astype(complex)}),
    "read_phase.cfl": lambda path, k: write_cfl(path, coil_last(k)[:, :, None]),
    "phase_phase.cfl": lambda path, k: write_cfl(path, coil_last(k).reshape(1, *k.shape[1:], -1, *[1] * 12)),
    "fastmri.h5": lambda path, k: write_h5(
        path, {"acquisition": "AXT2"}, kspace=k[None], ismrmrd_header=_header(k)
    ),
    "calgary.h5": lambda path, k: write_h5(path, kspace=pairs(coil_last(k)).reshape(1, *k.shape[1:], -1)),
    "skm_tea.h5": lambda path, k: write_h5(path, kspace=coil_last(k)[None, :, :, None]),
    "nested.h5": lambda path, k: write_h5(path, options=CHECKED_CHUNKS, **{"exam/y": k}),
    "session.h5": lambda path, k: write_h5(path, {"format": "napari-pvdamp session"}, kspace=k[None]),
    "ismrmrd.h5": lambda path, k: write_mrd(path, mrd_xml((*k.shape[:0:-1], 1)), acquisitions(k)),
    "stream.mrd": lambda path, k: write_stream(path, mrd_xml((*k.shape[:0:-1], 1)), acquisitions(k)),
    "philips.list": lambda path, k: write_philips(path, k[None]),
    "philips.data": lambda path, k: write_philips(path, k[None]),
    "vb.dat": lambda path, k: _siemens(path, k, is_vb=True),
    "vd.dat": lambda path, k: _siemens(path, k, is_vb=False),
}
