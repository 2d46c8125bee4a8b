import pytest

from napari_pvdamp.io import limits


@pytest.fixture
def small_limits(monkeypatch):
    """Makes the tests' small files count as large, so that they are read lazily and in many tiles."""
    monkeypatch.setattr(limits, "EAGER_BYTES", 4096)
    monkeypatch.setattr(limits, "TILE_BYTES", 8192)
