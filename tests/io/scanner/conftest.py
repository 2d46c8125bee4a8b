import pytest
import scan_files as files

from napari_pvdamp import io


@pytest.fixture
def load_mrd(tmp_path):
    def load(rows, xml=None, **options):
        (tmp_path / "k.h5").unlink(missing_ok=True)
        return io.load(files.write_mrd(tmp_path / "k.h5", xml or files.mrd_xml((16, 24, 1)), rows), **options)

    return load


@pytest.fixture
def load_siemens(tmp_path):
    def load(blocks, settings=None, before=(), preamble="", **options):
        path = files.write_siemens(
            tmp_path / "k.dat", *before, files.siemens_measurement(blocks, settings, preamble=preamble)
        )
        return io.load(path, **options)

    return load
