"""Numba's cache only saves time, so no fault of it may stop a run."""

import errno

import numpy as np
from numba.core.caching import IndexDataCacheFile

from napari_pvdamp.mri.jit import kernel


def test_a_full_disk_under_the_cache_costs_only_time(monkeypatch):
    refusals = []

    def refuse(*_):
        refusals.append(True)
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(IndexDataCacheFile, "save", refuse)

    @kernel
    def double(values):
        for index in range(len(values)):
            values[index] *= 2

    double(values := np.arange(3.0))
    assert refusals
    assert values.tolist() == [0, 2, 4]
