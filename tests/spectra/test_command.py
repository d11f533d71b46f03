"""The same cube from Python, from the command and on Dask."""

import numpy as np
import pytest
from astropy import units as u
from astropy.io import fits
from numpy.testing import assert_allclose, assert_array_equal

from resampler import Fit, ResamplerWarning, io
from resampler._cli import main

from .tables import REST, C, as_file, axis_of, moments, sdfits, tracked

FIT = "--pixel 0.1deg --window 0.25deg --order 1"


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def grid(words):
    assert main(["grid", *words.split(), "-o", "map.fits", "--overwrite", "-q"]) == 0
    return Fit.read("map.fits")


def session(start, rows, **columns):
    numbers = np.arange(rows)
    table = tracked(start + 10.0 * numbers, 128, IFNUM=numbers % 2, **columns)
    table["TSYS"], table["EXPOSURE"] = 20.0 + numbers, 1.0
    return table


@pytest.fixture
def files():
    as_file(session(4e3, 120), session(-3e3, 150)).writeto("a.fits")
    as_file(session(1e3, 90)[1::2]).writeto("b.fits")
    as_file(session(-6e3, 100)).writeto("c.fits")
    return ["a.fits", "b.fits", "c.fits"]


OPTIONS = {"select": "IFNUM=0", "channels": slice(4, 124), "average": 2}
WORDS = "--select IFNUM=0 --channels 4:124 --average 2"


@pytest.mark.parametrize("doppler", ["radio", "optical"])
def test_the_command_gives_pythons_cube(files, doppler):
    fit = grid(f"{' '.join(files)} {WORDS} {FIT} --doppler {doppler}")
    header = fits.getheader("map.fits")
    assert header["CTYPE3"] == {"radio": "VRAD", "optical": "VOPT-F2W"}[doppler]
    assert (header["SPECSYS"], header["RESTFRQ"]) == ("LSRK", REST)
    speeds = fit.wcs.spectral.pixel_to_world_values(np.arange(len(fit.value)))
    assert abs(moments(fit.value[:, 2, 2], speeds)[1]) < 10
    samples = io.read_samples(files, **OPTIONS, doppler=doppler)
    assert_allclose(axis_of(samples), speeds, atol=1e-4)
    fitter = samples.resampler(window=0.25 * u.deg, order=1)
    expected = fitter.on_wcs(fit.wcs.celestial, fit.value.shape[1:])
    assert_allclose(fit.value.value, expected.value.value, atol=1e-5)
    assert_allclose(fit.error, expected.error, rtol=1e-5)


def test_dask_reads_the_same_spectra(files, monkeypatch):
    dask = pytest.importorskip("resampler.dask")
    monkeypatch.setattr("resampler.dask._pieces.CHUNK_BYTES", 40000)
    expected = io.read_samples(files, **OPTIONS, doppler="radio")
    samples = dask.read_samples(files, **OPTIONS, doppler="radio")
    assert samples.values.npartitions > 4
    assert_array_equal(samples.values.compute(), expected.values.value)
    assert_array_equal(samples.error.compute(), expected.error.value)
    assert samples.spectral_axis.wcs.compare(expected.spectral_axis.wcs)
    with pytest.raises(ValueError, match=r"IFNUM \(0, 1\)"):
        dask.read_samples(files)
    with pytest.raises(ValueError, match="no row has IFNUM=2"):
        dask.read_samples(files, select="IFNUM=2")
    second = dask.read_samples("a.fits", hdu=2, select="IFNUM=0")
    assert len(second.values.compute()) == 75
    sdfits(400, CRVAL4=np.where(np.arange(400) < 390, -5, -6)).write("late.fits")
    with pytest.warns(ResamplerWarning, match="are averaged") as caught:
        dask.read_samples("late.fits").values.compute()
    assert len(caught) == 1


def test_the_command_on_dask(files):
    pytest.importorskip("resampler.dask")
    words = f"{' '.join(files)} {WORDS} {FIT} --doppler radio"
    fit, tiled = grid(words), grid(f"{words} --tile 4")
    assert_allclose(tiled.value.value, fit.value.value, atol=1e-6)
    assert tiled.wcs.spectral.wcs.compare(fit.wcs.spectral.wcs)


def test_a_size_along_the_spectrum_fits_along_it(files):
    sizes = "--pixel 0.2deg 2km/s --window 0.3deg 2.5km/s --order 0"
    fit = grid(f"c.fits --select IFNUM=0 --channels 40:90 {sizes}")
    speeds = fit.wcs.spectral.pixel_to_world_values(np.arange(len(fit.value)))
    assert_allclose(np.diff(speeds), 2e3)
    assert abs(moments(np.nan_to_num(fit.value[:, 1, 1].value), speeds)[1]) < 20


def test_a_template_in_another_standard(capsys):
    sdfits(80, 8).write("topocentric.fits")
    tracked([0.0] * 80, 8).write("lsrk.fits")
    grid(f"lsrk.fits {FIT}").write("like.fits")
    assert grid("topocentric.fits --like like.fits").wcs.wcs.specsys == "TOPOCENT"
    assert "like.fits is in LSRK" in capsys.readouterr().err
    words = "grid topocentric.fits -o o.fits --like like.fits --window 1deg 9kHz"
    assert main(words.split()) != 0
    (said,) = capsys.readouterr().err.splitlines()
    assert "TOPOCENT" in said
    assert "LSRK" in said


def test_salsa_in_the_lsr_has_no_false_line(observations):
    path = observations / "salsa_hi_spectra.fits"
    fit = grid(f"{path} --subtract-velocity VELO-LSR")
    speeds = fit.wcs.spectral.pixel_to_world_values(np.arange(len(fit.value)))
    rows = fits.getdata(path)
    hertz = 1420.4e6 + 9765.625 * (np.arange(256) - 127)
    own = C * (1 - hertz / rows["RESTFREQ"][0]) - 1e3 * rows["VELO-LSR"][:, None]
    lineless = fit.value.value[abs(speeds) > 150e3]
    assert np.nanmax(abs(lineless)) < abs(rows["DATA"][abs(own) > 150e3]).max()


@pytest.mark.parametrize("more", ["", "--tile 4"])
def test_quiet_rows_count_for_more_in_any_unit(more):
    if more:
        pytest.importorskip("resampler.dask")
    for name, level, tsys in ("quiet.fits", 1, 10.0), ("loud.fits", 6, 20.0):
        data = np.full((80, 2), level, "f4") * u.Jy
        sdfits(80, 2, DATA=data, TSYS=tsys, EXPOSURE=3.0).write(name)
    fit = grid(f"quiet.fits loud.fits {FIT} {more}")
    assert_allclose(fit.value[:, 2, 2].value, (4 * 1 + 6) / 5, rtol=1e-6)


def test_polarisations_inside_data_become_a_stokes_axis():
    data = np.ones((80, 2, 1, 1, 8)) * np.array([1, 3])[:, None, None, None] * u.K
    stokes = {"CTYPE4": "STOKES", "CRVAL4": -5, "CDELT4": -1, "CRPIX4": 1}
    sdfits(80, 8, DATA=data, **stokes).write("both.fits")
    fit = grid(f"both.fits {FIT} --doppler radio --average 2")
    assert list(fit.wcs.wcs.ctype)[2:] == ["VRAD", "STOKES"]
    assert_allclose(fit.wcs.wcs_pix2world([[0, 0, 0, 1]], 0)[0, 3], -6)
    assert_allclose(fit.value[:, :, 2, 2].value, [[1] * 4, [3] * 4])
    assert_allclose(
        grid(f"both.fits {FIT} --select STOKES=XX,YY").value[:, 2, 2], 2 * u.K
    )


def test_a_healpix_cube_with_channels_of_a_given_width(tmp_path):
    pytest.importorskip("astropy_healpix")
    source, cube = tmp_path / "dish.fits", tmp_path / "cube.fits"
    as_file(sdfits(200, 16, DATA=np.ones((200, 16)) * u.K)).writeto(source)
    words = ["--healpix", "512", "--pixel", "2km/s", "-o", str(cube)]
    assert main(["grid", str(source), *words]) == 0
    fit = Fit.read(cube)
    assert fit.healpix.spectral_wcs.wcs.ctype[0] == "VRAD"
    assert_allclose(abs(fit.healpix.spectral_wcs.pixel_scale_matrix), 2e3)
    assert main(["grid", str(source), *words[:2], *words[4:], "--overwrite"]) == 0
    with pytest.warns(ResamplerWarning, match="the values are CHANNEL0"):
        assert io.read_samples(cube).on_sky
