"""Streaming to FITS and Zarr."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest
from astropy import units as u
from astropy.coordinates import SkyCoord
from astropy.nddata import CCDData

from resampler import Fit, PolynomialResampler, SkyResampler
from resampler._result.data import OUTPUTS

from .common import assert_same, field, lazy, sky_wcs

pytest.importorskip("distributed")
pytest.importorskip("zarr")

import dask
import dask.array as da
import zarr
from distributed import get_task_stream

from resampler.dask import LazyFit, resample_grid, resample_wcs

AXES = np.linspace(0, 20, 14), np.linspace(0, 20, 11)


def small_fit(**options):
    xy, values, _ = field()
    return resample_grid(lazy(xy), values, AXES, window=2, chunks=6, **options)


def test_the_fits_file_is_byte_for_byte_that_of_memory(tmp_path):
    xy, values, error = field(channels=(3,))
    fit = resample_grid(
        lazy(xy),
        lazy(values.astype(np.float32)),
        [axis * u.m for axis in AXES],
        error=error,
        window=2 * u.m,
        coord_unit="m",
        unit="K",
        outputs=OUTPUTS,
        chunks=(2, (1, 10), (9, 5)),
    )
    header = {"OBJECT": "a field"}
    fit.write(tmp_path / "tiles.fits", header=header)
    fit.compute().write(tmp_path / "whole.fits", header=header)
    assert (tmp_path / "tiles.fits").read_bytes() == (
        tmp_path / "whole.fits"
    ).read_bytes()


@pytest.mark.parametrize("name", ["cube.fits", "cube.fits.gz", "cube.zarr"])
def test_a_cube_is_read_back(cluster, tmp_path, name):
    xy, values, error = field(channels=(3,))
    wcs, shape = sky_wcs((10, 10), 1, (15, 17)), (15, 17)
    options = {"window": 2 * u.deg, "spectral_axis": [1, 2, 5] * u.GHz}
    lon, lat = lazy(xy).T
    chunks = 2, (3, 12), (9, 1, 7)
    fit = resample_wcs(
        lon, lat, values, wcs, shape, error=error, unit="K", chunks=chunks, **options
    )
    fit.write(path := tmp_path / name)
    assert list(tmp_path.iterdir()) == [path]

    where = SkyCoord(*xy.T, unit="deg")
    expected = SkyResampler(where, values * u.K, error=error * u.K, **options)
    expected = expected.on_wcs(wcs, shape)
    assert_same(stored := Fit.read(path), expected, 600)
    np.testing.assert_allclose(
        *(each.wcs.pixel_to_world_values(3, 4, 2) for each in (stored, expected))
    )
    if name == "cube.zarr":
        opened = LazyFit.read(path)
        assert isinstance(opened.value, da.Array)
        assert_same(opened.compute(), expected)
        np.testing.assert_array_equal(zarr.open(path)["count"], expected.count)


def test_tiles_are_stored_as_they_are_made(cluster, tmp_path):
    xy, values, _ = field()
    fit = resample_grid(lazy(xy), values, AXES, window=2, chunks=2)
    with get_task_stream(cluster) as stream:
        fit.write(tmp_path / "map.fits")
    tasks = sorted(stream.data, key=lambda task: task["startstops"][-1]["stop"])
    kinds = [dask.utils.key_split(task["key"]).split("-")[-1] for task in tasks]
    held = np.cumsum([(kind == "fit") - (kind == "store") for kind in kinds])
    assert kinds.count("fit") == 42
    assert held.max() < 21


def test_ccddata_opens_a_map(tmp_path):
    small_fit(unit="K").write(tmp_path / "map.fits")
    image, expected = CCDData.read(tmp_path / "map.fits"), small_fit().compute()
    assert image.unit == u.K
    np.testing.assert_array_equal(image.data, expected.value)
    np.testing.assert_array_equal(image.uncertainty.array, expected.error)
    np.testing.assert_array_equal(image.mask, expected.status != 0)


@pytest.mark.parametrize("name", ["map.fits", "map.zarr"])
def test_an_interrupted_run_leaves_the_old_file(cluster, tmp_path, name):
    folder, crash = tmp_path / "out", tmp_path / "crash"
    folder.mkdir()
    xy, values, _ = field()
    old = PolynomialResampler(xy, -values, window=2).on_grid(*AXES)
    old.write(folder / name)

    def interrupt(block, block_id=None):
        if block_id == (1, 1):
            # What would be left if the client were killed at this moment.
            shutil.copytree(folder, crash, ignore=shutil.ignore_patterns("*.partial"))
            raise InterruptedError
        return block

    fit = small_fit()
    with pytest.raises(FileExistsError):
        fit.write(folder / name)
    fit.error = fit.error.map_blocks(interrupt, meta=xy[:0])
    with pytest.raises(InterruptedError):
        fit.write(folder / name, overwrite=True)
    assert_same(Fit.read(folder / name), old)
    (left,) = crash.glob(".partial*")
    with pytest.raises(ValueError, match="damaged"):
        Fit.read(left)
    small_fit().write(folder / name, overwrite=True)
    np.testing.assert_allclose(Fit.read(folder / name).value, -old.value)


@pytest.mark.parametrize("name", ["map.fits", "map.fits.gz", "map.zarr"])
def test_ctrl_c_leaves_nothing(tmp_path, name):
    def interrupt(done, total):
        if done == total - 1:
            raise KeyboardInterrupt

    with dask.config.set(scheduler="sync"), pytest.raises(KeyboardInterrupt):
        small_fit().write(tmp_path / name, progress=interrupt)
    assert not list(tmp_path.iterdir())


def test_only_a_stored_fit_is_replaced(tmp_path):
    zarr.open_group(tmp_path / "other.zarr", mode="w")
    with pytest.raises(IsADirectoryError, match="holds no fit"):
        small_fit().write(tmp_path / "other.zarr", overwrite=True)
    with pytest.raises(ValueError, match="not a fit"):
        Fit.read(tmp_path / "other.zarr")


def test_lost_chunks_and_later_formats_are_refused(tmp_path):
    small_fit().write(path := tmp_path / "map.zarr")
    (path / "status/c/1/1").unlink()
    with pytest.raises(ValueError, match="chunks of status are missing"):
        Fit.read(path)
    group = json.loads((path / "zarr.json").read_text())
    group["attributes"]["resampler_format"] = 99
    (path / "zarr.json").write_text(json.dumps(group))
    with pytest.raises(ValueError, match="format version 99"):
        LazyFit.read(path)


def test_format_1_stays_readable(tmp_path):
    shutil.unpack_archive(
        Path(__file__).with_name("format1.zarr.zip"), tmp_path / "1.zarr"
    )
    fit = Fit.read(tmp_path / "1.zarr")
    assert u.allclose(fit.value, [6, 8, 10] * u.K)
    assert u.allclose(fit.grid[0], [3, 4, 5] * u.m)
    assert fit.options["window"] == (3 * u.m,)


def test_points_in_memory_go_to_zarr_too(tmp_path):
    xy, values, _ = field()
    fit = PolynomialResampler(xy, values, window=2).at(xy[:5], outputs=["covariance"])
    fit.write(tmp_path / "points.zarr")
    assert_same(stored := Fit.read(tmp_path / "points.zarr"), fit)
    np.testing.assert_array_equal(stored.points, xy[:5].T)
