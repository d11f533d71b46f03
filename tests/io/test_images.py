"""Images and cubes as samples."""

import gzip

import numpy as np
import pytest
from astropy import units as u
from astropy.io import fits
from astropy.nddata import (
    CCDData,
    InverseVariance,
    NDData,
    StdDevUncertainty,
    VarianceUncertainty,
)
from astropy.wcs import WCS, DistortionLookupTable
from astropy.wcs.wcsapi import HighLevelWCSWrapper, SlicedLowLevelWCS
from numpy.testing import assert_allclose, assert_array_equal

from resampler import ResamplerWarning
from resampler.io import read_samples

IMAGE = np.arange(12.0).reshape(3, 4)
CUBE = np.arange(60, dtype=np.float32).reshape(5, 3, 4)
Y, X = np.indices(IMAGE.shape).reshape(2, -1)
SIP = {"CTYPE1": "RA---TAN-SIP", "CTYPE2": "DEC--TAN-SIP", "A_ORDER": 2, "B_ORDER": 2}
SIP |= {"A_2_0": 0.05}
WAVE = {"CTYPE3": "WAVE", "CUNIT3": "nm", "CRVAL3": 500, "CDELT3": 2, "CRPIX3": 1}


def header(**more):
    cards = {"CTYPE1": "RA---TAN", "CTYPE2": "DEC--TAN", "CRVAL1": 30, "CRVAL2": 0}
    cards |= {"CRPIX1": 1, "CRPIX2": 1, "CDELT1": 1 / 3600, "CDELT2": 1 / 3600}
    return fits.Header(cards | {"BUNIT": "Jy"} | more)


def hdus(data=IMAGE, cards=None, **planes):
    extensions = [fits.ImageHDU(plane, name=name) for name, plane in planes.items()]
    return fits.HDUList([fits.PrimaryHDU(data, header(**cards or {})), *extensions])


def assert_offsets(samples, x, y):
    """Over a few arcseconds at the equator, the projection is the identity."""
    assert_allclose(samples.coordinates.ra.arcsec - 30 * 3600, x, atol=1e-6)
    assert_allclose(samples.coordinates.dec.arcsec, y, atol=1e-6)


def test_every_kind_of_source(tmp_path):
    hdus().writeto(tmp_path / "i.fits")
    (tmp_path / "i.gz").write_bytes(gzip.compress((tmp_path / "i.fits").read_bytes()))
    tiled = fits.CompImageHDU(IMAGE.astype(np.int32), header())
    fits.HDUList([fits.PrimaryHDU(), tiled]).writeto(tmp_path / "i.fz")
    wcs = WCS(header())
    generic = HighLevelWCSWrapper(SlicedLowLevelWCS(WCS(header(**WAVE)), 0))
    for source in (
        *(tmp_path / name for name in ("i.fits", "i.gz", "i.fz")),
        hdus(),
        hdus()[0],
        (IMAGE, header()),
        (IMAGE * u.Jy, wcs),
        NDData(IMAGE, wcs=generic, unit="Jy"),
        CCDData(IMAGE, wcs=wcs, unit="Jy"),
    ):
        samples = read_samples(source)
        assert_offsets(samples, X, Y)
        assert_array_equal(samples.values, IMAGE.ravel() * u.Jy)
        assert_allclose(samples.pixel_size.to_value(u.arcsec), 1, rtol=1e-6)


@pytest.mark.parametrize(("data", "cards"), [(IMAGE, SIP), (CUBE, SIP | WAVE)])
def test_sip_distortion(data, cards):
    assert_offsets(read_samples(hdus(data, cards)), X + 0.05 * X**2, Y)


def test_lookup_table_distortion(tmp_path):
    wcs = WCS(header())
    for name, shift in (("cpdis1", 0.25), ("cpdis2", -0.5)):
        table = np.full((8, 8), shift, np.float32)
        setattr(wcs, name, DistortionLookupTable(table, (1, 1), (1, 1), (1, 1)))
    file = wcs.to_fits()
    file[0].data = IMAGE
    file.writeto(tmp_path / "i.fits")
    assert_offsets(read_samples(tmp_path / "i.fits"), X + 0.25, Y - 0.5)


@pytest.mark.parametrize(
    "uncertainty",
    [
        StdDevUncertainty(np.full(IMAGE.shape, 0.5)),
        VarianceUncertainty(np.full(IMAGE.shape, 0.25)),
        InverseVariance(np.full(IMAGE.shape, 4.0)),
    ],
)
def test_ccddata_in_memory_and_on_disk(tmp_path, uncertainty):
    image = CCDData(
        IMAGE, unit="Jy", wcs=WCS(header()), uncertainty=uncertainty, mask=IMAGE == 7
    )
    image.write(tmp_path / "i.fits")
    for source in (image, tmp_path / "i.fits"):
        samples = read_samples(source)
        assert_allclose(samples.error.to_value(u.Jy), 0.5)
        assert_array_equal(np.flatnonzero(samples.mask), [7])


@pytest.mark.parametrize(("name", "power"), [("ERR", 1), ("VAR", 2), ("IVAR", -2)])
def test_planes_in_the_same_file(name, power):
    flags = np.where(IMAGE == 3, -(2**15), IMAGE == 5).astype(np.int16)
    file = hdus(DQ=flags, **{name: (IMAGE + 1) ** power})
    samples = read_samples(file)
    assert_allclose(samples.error.value, IMAGE.ravel() + 1)
    assert_array_equal(np.flatnonzero(samples.mask), [3, 5])
    assert_array_equal(np.flatnonzero(read_samples(file, flag_bits=2**15).mask), [3])
    for key in (name.lower(), "[2]"):
        assert_allclose(read_samples(file, error=key).error.value, file[2].data.ravel())


def test_each_chip_gets_its_own_planes(tmp_path):
    file, weights = fits.HDUList([fits.PrimaryHDU()]), fits.HDUList([fits.PrimaryHDU()])
    for chip in (1, 2):
        file.append(fits.ImageHDU(IMAGE * chip, header(), name="SCI", ver=chip))
        file.append(fits.ImageHDU(np.full((3, 4), chip), name="ERR", ver=chip))
        weights.append(fits.ImageHDU(np.full((3, 4), 4.0**chip), name="SCI", ver=chip))
    weights.writeto(tmp_path / "w.fits")
    with pytest.raises(ValueError, match=r"any of HDU 1 \(SCI\), HDU 3 \(SCI\)"):
        read_samples(file)
    with pytest.raises(ValueError, match="2 HDUs are named SCI"):
        read_samples(file, hdu="SCI")
    for options, error in (
        ({}, 2),
        ({"error": "ERR"}, 2),
        ({"weight": tmp_path / "w.fits"}, 0.25),
        ({"weight": f"{tmp_path / 'w.fits'}[1]"}, 0.5),
    ):
        assert_array_equal(
            read_samples(file, hdu="SCI,2", **options).error.value, error
        )


def test_plane_of_another_exposure_is_pointed_out(tmp_path):
    hdus(IMAGE + 1, {"CRVAL1": 31}).writeto(tmp_path / "w.fits")
    with pytest.warns(ResamplerWarning, match="w.fits has another CRVAL"):
        read_samples(hdus(), weight=tmp_path / "w.fits")


def test_cube_is_a_spectrum_for_each_position():
    stokes = {"CTYPE4": "STOKES"}
    samples = read_samples(hdus(CUBE[None], WAVE | stokes, MASK=np.uint8(IMAGE == 2)))
    assert_offsets(samples, X, Y)
    assert_array_equal(samples.values.value, CUBE[:, Y, X].T)
    assert_array_equal(samples.mask.all(axis=1), IMAGE.ravel() == 2)
    channels = samples.spectral_axis.pixel_to_world_values(np.arange(5))
    assert_allclose(channels, (500 + 2 * np.arange(5)) * 1e-9)


def test_cube_with_the_spectral_axis_first():
    wcs = WCS(header(**WAVE)).sub([3, 1, 2])
    samples = read_samples((np.moveaxis(CUBE, 0, -1), wcs))
    assert_offsets(samples, X, Y)
    assert_array_equal(samples.values, CUBE[:, Y, X].T)


def test_cube_whose_wavelengths_depend_on_position():
    samples = read_samples(hdus(CUBE, WAVE | {"PC3_1": 0.25}))
    z, y, x = np.indices(CUBE.shape).reshape(3, -1)
    assert_offsets(samples, x, y)
    assert_allclose(samples.spectral.to_value(u.nm), 500 + 2 * (z + 0.25 * x))
    assert_array_equal(samples.values.value, CUBE.ravel())


def test_single_plane_of_a_radio_cube():
    for data in (IMAGE, IMAGE[None, None]):
        samples = read_samples(hdus(data, WAVE | {"CTYPE4": "STOKES"}))
        assert samples.values.shape == (12,)
        assert samples.spectral_axis is None


def test_divide_by_area_follows_the_distortion():
    file = hdus(cards=SIP | {"BUNIT": "Jy/pixel"}, ERR=np.ones((3, 4)))
    samples = read_samples(file, divide_by_area=True)
    area = 1 + 0.1 * X
    assert_allclose(samples.values.to_value("Jy/arcsec2"), IMAGE.ravel() / area, 1e-7)
    assert_allclose(samples.error.to_value("Jy/arcsec2"), 1 / area, 1e-7)


def test_all_sky_image_has_pixels_off_the_sky():
    cards = {"CTYPE1": "GLON-AIT", "CTYPE2": "GLAT-AIT", "CDELT1": -10, "CDELT2": 10}
    cards |= {"CRPIX1": 18.5, "CRPIX2": 9.5}
    samples = read_samples(hdus(np.ones((18, 36)), cards), divide_by_area=True)
    assert np.isnan(samples.coordinates.l[0])
    found = samples.values.to_value("Jy/deg2")
    assert_allclose(found[np.isfinite(found)], 0.01, rtol=1e-3)  # equal areas


def test_ecliptic_axes_are_not_taken_for_equatorial():
    file = hdus(cards={"CTYPE1": "ELON-TAN", "CTYPE2": "ELAT-TAN", "CRVAL1": 90})
    solstice = read_samples(file, frame="icrs").coordinates[0]
    assert_allclose([solstice.ra.deg, solstice.dec.deg], [90, 23.4393], atol=1e-4)


def test_flat_images():
    with pytest.warns(ResamplerWarning, match="no celestial WCS"):
        assert_array_equal(read_samples(fits.PrimaryHDU(IMAGE)).coordinates, [X, Y])
    assert_array_equal(read_samples(hdus(), frame="none").coordinates, [X, Y])
    linear = {"CTYPE1": "X", "CTYPE2": "Y", "CUNIT1": "mm", "CDELT1": 2}
    x, _ = read_samples(hdus(cards=linear), frame="none").coordinates
    assert_allclose(x.to_value(u.mm), 30 + 2 * X)


@pytest.mark.parametrize(("dtype", "blank"), [("i2", 5), ("u2", 5 - 2**15)])
def test_blank_pixels(tmp_path, dtype, blank):
    file = hdus(IMAGE.astype(dtype))
    file[0].header["BLANK"] = blank
    file.writeto(tmp_path / "i.fits")
    for source in (file, tmp_path / "i.fits"):
        assert_array_equal(np.isnan(read_samples(source).values), IMAGE.ravel() == 5)


def test_unsigned_pixels_do_not_wrap():
    samples = read_samples(hdus(IMAGE.astype(np.uint16))) - 5 * u.Jy
    assert samples.values[0] == -5 * u.Jy


@pytest.mark.parametrize(
    ("source", "options", "message"),
    [
        (hdus(ERR=np.ones((4, 3))), {}, r"ERR has shape \(4, 3\).*\(3, 4\)"),
        (hdus(ERR=IMAGE, SIGMA=IMAGE), {}, r"any of HDU 1 \(ERR\), HDU 2"),
        (hdus(cards={"BUNIT": "Jy/beam"}), {"divide_by_area": True}, "already a surf"),
        (hdus(cards={"CTYPE1": "RA---XYZ"}), {}, "valid WCS"),
        (hdus(np.ones((2, 2, 3, 4)), WAVE), {}, "more than one axis beside the sky"),
        (hdus(), {"value": "flux"}, "does not apply to an image"),
        (fits.PrimaryHDU(IMAGE), {"frame": "icrs"}, "no celestial WCS"),
        (fits.HDUList([fits.PrimaryHDU()]), {}, "no table and no image"),
        ((CUBE, WCS(header())), {}, "WCS has 2 axes, but the image has 3"),
    ],
)
def test_refusals(source, options, message):
    with pytest.raises(ValueError, match=message):
        read_samples(source, **options)


def test_dividing_by_area_what_is_no_known_flux():
    cards = {"CTYPE1": "GLON-CAR", "CTYPE2": "GLAT-CAR", "BUNIT": "ABmag"}
    image = fits.PrimaryHDU(np.ones((2, 2)), fits.Header(cards))
    with pytest.raises(ValueError, match="is for fluxes, but the values are in mag"):
        read_samples(image, divide_by_area=True)
    image.header["BUNIT"] = "widgets"
    with pytest.warns(ResamplerWarning, match="not understood"):
        samples = read_samples(image, divide_by_area=True)
    assert "the unit leaves out a factor of widgets" in samples.notes
