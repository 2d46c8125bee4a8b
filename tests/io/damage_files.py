"""Usage: damage_files.py ROUNDS FILE...

Reads seeded, damaged copies of each file, and prints nothing if all that it meets is InputError.
"""

import faulthandler
import sys
import warnings
from contextlib import suppress
from pathlib import Path

import numpy as np

from napari_pvdamp import io
from napari_pvdamp.errors import InputError

MEMORY_CAP = 2 * 2**30
HANG_SECONDS = 30


def damaged(whole, seed):
    random = np.random.default_rng(seed)
    data = np.frombuffer(whole, np.uint8).copy()
    # Sizes and type codes are small numbers next to zeros, which samples seldom are.
    structure = np.flatnonzero((data[:-1] != 0) & (data[1:] == 0))
    for _ in range(random.integers(1, 4)):
        places = (
            structure
            if len(structure) and random.random() < 0.7
            else range(min(len(data), 8 ** random.integers(2, 8)))
        )
        start = places[random.integers(len(places))]
        part = data[start : start + random.choice([1, 1, 2, 4, 16])]
        part[:] = random.choice([0, 255, random.integers(256), int(part[0]) ^ 1 << random.integers(8)])
    return data[: random.integers(len(data)) if random.random() < 0.1 else None].tobytes()


def read(path):
    if path.suffix == ".png":
        assert io.load_side_file(io.Scan(np.ones((1, 1, 16, 12))), "mask", path).mask.shape == (16, 12)
    else:
        scan = io.load(path)
        assert np.asarray(scan.kspace[0]).dtype == np.complex64
        assert io.describe(scan)


def main(rounds, *names):
    if sys.platform == "linux":
        import resource

        resource.setrlimit(resource.RLIMIT_AS, (MEMORY_CAP, MEMORY_CAP))
    faulthandler.enable()
    for path in map(Path, names):
        whole = path.read_bytes()
        read(path)
        warnings.simplefilter("always")
        for seed in range(int(rounds)):
            path.write_bytes(damaged(whole, seed))
            faulthandler.dump_traceback_later(HANG_SECONDS, exit=True)
            with suppress(InputError):
                read(path)
        path.write_bytes(whole)


if __name__ == "__main__":
    main(*sys.argv[1:])
