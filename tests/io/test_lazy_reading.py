import tempfile
import tracemalloc
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import scan_files as files
from hypothesis import given
from hypothesis import strategies as st
from scan_files import assert_same, coil_last

from napari_pvdamp import io
from napari_pvdamp.errors import InputError
from napari_pvdamp.io import limits
from napari_pvdamp.io.formats import open_file

VOLUME, SLICES = files.volume_kspace()
CHUNKED = {"compression": "gzip", "chunks": (1, 24, 5, 16)}
BY_PLANE = {"compression": "gzip", "chunks": (4, 1, 20, 16)}

pytestmark = pytest.mark.usefixtures("small_limits")


@pytest.mark.parametrize(
    ("name", "write", "needs_scratch"),
    [
        ("k.cfl", lambda path: files.write_cfl(path, coil_last(VOLUME)), True),
        ("k.npy", lambda path: files.write_npy(path, VOLUME), True),
        ("k.npy", lambda path: files.write_npy(path, np.fft.ifftshift(VOLUME, (1, 2, 3))), True),
        ("k.npy", lambda path: files.write_npy(path, files.pairs(coil_last(VOLUME))), True),
        ("k.h5", lambda path: files.write_h5(path, options=CHUNKED, y=VOLUME), True),
        ("k.h5", lambda path: files.write_h5(path, options=BY_PLANE, y=VOLUME), True),
        ("k.mat", lambda path: files.write_mat73(path, y=coil_last(VOLUME)), True),
        ("k.npy", lambda path: files.write_npy(path, np.asfortranarray(SLICES)), True),
        ("k.npy", lambda path: files.write_npy(path, SLICES), False),
        ("k.npz", lambda path: files.write_npz(path, other=np.ones(3), kspace=SLICES), False),
        ("k.h5", lambda path: files.write_h5(path, {"acquisition": "AXT2"}, kspace=SLICES), False),
    ],
)
def test_large_data_is_lazy_and_equal(tmp_path, name, write, needs_scratch):
    scan = io.load(write(tmp_path / name))
    assert not isinstance(scan.kspace, np.ndarray)
    fractions = list(io.prepare(scan))
    assert fractions[-1:] == [1] * needs_scratch
    assert fractions == sorted(set(fractions))
    assert list(io.prepare(scan)) == []
    assert_same(scan.kspace, SLICES)


def test_a_cancelled_pass_is_finished_by_threads_reading_at_once(tmp_path):
    scan = io.load(files.write_npy(tmp_path / "k.npy", VOLUME))
    assert next(io.prepare(scan)) < 1
    with ThreadPoolExecutor(4) as pool:
        assert_same(np.stack(list(pool.map(scan.kspace.__getitem__, range(24)))), SLICES)
    assert [path.name for path in tmp_path.iterdir()] == ["k.npy"]


@pytest.mark.parametrize(
    "index",
    [3, -1, np.int64(2), np.s_[2:9:3], np.s_[4, 1], np.s_[:, 0, 2:5], np.s_[..., 3], [5, 1], np.s_[3:3]],
)
def test_indexing_is_that_of_an_array(tmp_path, index):
    stack = io.load(files.write_npy(tmp_path / "k.npy", SLICES)).kspace
    assert (stack.shape, stack.ndim, stack.dtype, len(stack)) == (SLICES.shape, 4, np.complex64, 24)
    assert np.array_equal(stack[index], SLICES[index])
    with pytest.raises(IndexError):
        stack[24]


def test_any_box_of_a_raw_file_is_read_exactly(tmp_path):
    arrays = [
        open_file(files.write_npy(tmp_path / f"{order}.npy", VOLUME.copy(order))).arrays[0] for order in "CF"
    ]

    @given(st.tuples(*(st.sets(st.integers(0, size), min_size=2, max_size=2) for size in VOLUME.shape)))
    def check(bounds):
        box = tuple(slice(*sorted(ends)) for ends in bounds)
        assert all(np.array_equal(array.read(box), VOLUME[box]) for array in arrays)

    check()


def test_a_volume_is_never_held_in_memory(tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "TILE_BYTES", 2**17)
    volume, slices = files.volume_kspace((64, 48, 32), coils=12)
    path = files.write_cfl(tmp_path / "k.cfl", coil_last(volume))
    tracemalloc.start()
    middle = io.load(path).kspace[32]
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert_same(middle[None], slices[32])
    assert peak < volume.nbytes / 4


def test_nan_spoils_only_its_own_slice(tmp_path):
    spoiled = SLICES.copy()
    spoiled[12, 0, 3, 3] = np.nan
    stack = io.load(files.write_npy(tmp_path / "k.npy", spoiled)).kspace
    assert np.array_equal(stack[11], SLICES[11])
    with pytest.raises(InputError, match="slice 12 holds NaN"):
        stack[12]


def test_a_file_that_changes_or_vanishes_is_named(tmp_path):
    path = files.write_npy(tmp_path / "k.npy", SLICES)
    stack = io.load(path).kspace
    path.write_bytes(path.read_bytes()[:1000])
    with pytest.raises(InputError, match=r"k\.npy: the file has changed"):
        stack[20]
    path.unlink()
    with pytest.raises(InputError, match="not found"):
        stack[20]


def test_no_room_for_scratch_is_named(tmp_path, monkeypatch):
    scan = io.load(files.write_npy(tmp_path / "k.npy", VOLUME))
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path / "absent"))
    with pytest.raises(InputError, match="TMPDIR"):
        list(io.prepare(scan))
