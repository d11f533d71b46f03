"""What becomes of the thing that a fit is written over."""

import os
import stat

import pytest

from resampler import Fit
from resampler._result.write import staged

from .examples import KINDS, assert_same


@pytest.fixture(params=["fit.fits", "fit.fits.gz", "run::1.zarr"])
def path(request, tmp_path):
    if request.param.endswith("zarr"):
        pytest.importorskip("zarr")
    return tmp_path / request.param


def mode(path):
    return stat.S_IMODE(path.stat().st_mode)


@pytest.mark.parametrize("wanted", [0o700, 0o770])
def test_the_mode_is_kept_even_while_writing(path, wanted):
    KINDS["curve"]().write(path)
    path.chmod(wanted)
    KINDS["map"]().write(path, overwrite=True)
    assert mode(path) == wanted
    assert_same(Fit.read(path), KINDS["map"]())
    with staged(path, True) as partial:
        assert mode(partial) == wanted


def test_a_lazy_fit_keeps_the_mode_too(path, tmp_path):
    lazy = pytest.importorskip("resampler.dask")
    KINDS["map"]().write(tmp_path / "source.zarr")
    KINDS["curve"]().write(path)
    path.chmod(0o700)
    lazy.LazyFit.read(tmp_path / "source.zarr").write(path, overwrite=True)
    assert (mode(path), Fit.read(path).value.shape) == (0o700, (4, 5))


def test_a_link_is_followed(path, tmp_path):
    (tmp_path / "disk").mkdir()
    path.symlink_to("disk/no ending")
    with pytest.raises(FileExistsError):
        KINDS["map"]().write(path)
    for kind in "curve", "map":  # the link leads nowhere at first
        KINDS[kind]().write(path, overwrite=True)
        assert path.is_symlink()
        assert_same(Fit.read(path), KINDS[kind]())
    assert os.listdir(tmp_path / "disk") == ["no ending"]


@pytest.mark.parametrize("overwrite", [False, True])
@pytest.mark.parametrize("make", [os.mkfifo, lambda path: path.symlink_to(path.name)])
def test_what_is_no_regular_file_is_refused(path, make, overwrite):
    make(path)
    before = path.lstat().st_mode
    with pytest.raises(OSError, match="not a regular file"):
        KINDS["map"]().write(path, overwrite=overwrite)
    assert path.lstat().st_mode == before
