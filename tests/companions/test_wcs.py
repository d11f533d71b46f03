from functools import partial

import numpy as np
import pytest
from astropy import units as u
from astropy.io import fits
from astropy.nddata import CCDData, NDData
from astropy.wcs import WCS
from astropy.wcs.wcsapi import HighLevelWCSWrapper, SlicedLowLevelWCS
from numpy.testing import assert_allclose

from resampler import fourier, padding, spline

from .fields import KINDS, SHAPE, STARS, corners, make_wcs, star_field
from .reference import ALIGNMENTS

RESIZERS = {
    "cubic": spline.resize,
    "antialiasing": partial(spline.resize, method="cubic-antialiasing"),
    "fourier": fourier.resize,
}


def assert_stars_stay(before, after):
    """Measure each centroid in the result, and compare it on the sky."""

    def sky(image, x, y):  # a small field at latitude 60°, as a complex plane
        lon, lat = image.wcs.low_level_wcs.pixel_to_world_values(x, y)
        return 0.5 * lon + 1j * lat

    y, x = np.indices(after.data.shape)
    everywhere = sky(after, x, y)
    pixel = min(abs(everywhere[[0, 1], [1, 0]] - everywhere[0, 0]))
    for star in sky(before, *STARS.T):
        light = after.data * (abs(everywhere - star) < 0.026)
        centroid = [np.average(axis, weights=light) for axis in (x, y)]
        assert abs(sky(after, *centroid) - star) < 0.01 * pixel


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("align", ALIGNMENTS)
@pytest.mark.parametrize(
    ("name", "shape"),
    [("cubic", (171, 90)), ("antialiasing", (47, 71)), ("fourier", (75, 64))],
)
def test_stars_stay_on_the_sky(kind, align, name, shape):
    image = CCDData(star_field(), unit="Jy", wcs=make_wcs(kind))
    header = image.wcs.to_header_string(relax=True)
    resized = RESIZERS[name](image, shape, align=align)
    assert_stars_stay(image, resized)
    assert resized.wcs.array_shape == shape
    assert image.wcs.to_header_string(relax=True) == header


@pytest.mark.parametrize("kind", KINDS)
def test_stars_stay_under_padding_and_cropping(kind):
    image = NDData(star_field(), wcs=make_wcs(kind))
    assert_stars_stay(image, padding.pad(image, [(3, 9), (12, 0)]))
    assert_stars_stay(image, padding.crop(image, [(3, 1), (2, 0)]))
    assert_stars_stay(image, padding.ResizingOperator(SHAPE, (131, 144))(image))


@pytest.mark.parametrize("align", ALIGNMENTS)
@pytest.mark.parametrize("name", RESIZERS)
def test_stars_keep_their_flux(name, align):
    resized = RESIZERS[name](star_field(), (47, 200), align=align, conserve="sum")
    assert_allclose(resized.sum(), star_field().sum(), rtol=1e-4)


def test_inverse_sip_is_carried():
    image = NDData(star_field(), wcs=make_wcs("sip"))
    resized = spline.resize(image, (60, 50), align="origin")
    offsets, step = np.array([[90.0, 120.0]]), [3, 2]
    expected = (image.wcs.sip_foc2pix(offsets, 1) - 1) / step
    assert_allclose(resized.wcs.sip_foc2pix(offsets / step, 1) - 1, expected)


def test_cdelt_is_the_new_pixel_size():
    resized = spline.resize(
        NDData(star_field(), wcs=make_wcs("pc")), zoom=2, align="edges"
    )
    assert_allclose(resized.wcs.wcs.cdelt, [-5e-4, 6e-4])


def test_a_wcs_with_more_or_fewer_axes():
    cube = NDData(np.ones((3, *SHAPE)), wcs=make_wcs("cd"))
    assert spline.resize(cube, (5, 60, 50)).wcs.array_shape == (60, 50)
    image = NDData(np.ones(SHAPE), wcs=WCS(naxis=4))
    resized = spline.resize(image, (60, 50), align="origin")
    assert_allclose(resized.wcs.pixel_to_world_values(1, 1, 1, 1), [4, 3, 2, 2])


def test_any_other_wcs_is_wrapped():
    wcs = HighLevelWCSWrapper(SlicedLowLevelWCS(make_wcs("pc"), np.s_[5:, 7:]))
    image = NDData(star_field(), wcs=wcs)
    resized = fourier.resize(image, (75, 64), align="edges")
    assert_stars_stay(image, resized)
    assert_allclose(
        resized.wcs.world_to_pixel(resized.wcs.pixel_to_world(3, 4)), (3, 4)
    )


@pytest.mark.parametrize("kind", ["cd", "sip", "tpv"])
def test_a_header_in_meta_is_not_left_behind(kind):
    header = make_wcs(kind).to_header(relax=True)
    header.update(OBJECT="field", LTV1=-10, DATASEC="[1:150,1:120]")
    image = CCDData(star_field(), unit="Jy", wcs=make_wcs(kind), meta=header)
    resized = spline.resize(image, zoom=0.5, align="edges")
    assert resized.meta["OBJECT"] == "field"
    assert not {"CRPIX1", "PC1_1", "PV1_1", "A_2_0", "DATASEC"} & set(resized.meta)
    assert (resized.meta["LTV1"], resized.meta["LTM1_1"]) == (-4.75, 0.5)
    assert "CRPIX1" in image.meta
    resized = spline.resize(NDData(star_field(), meta=header), zoom=0.5)
    assert_stars_stay(image, NDData(resized.data, wcs=WCS(resized.meta)))


@pytest.mark.filterwarnings("ignore::astropy.wcs.FITSFixedWarning")
@pytest.mark.parametrize("name", RESIZERS)
@pytest.mark.parametrize("shape", [(20, 13), (77, 130)])
def test_decam_corners_stay(observations, name, shape):
    for path in sorted((observations / "decam_z_dithers").glob("*_ooi_*")):
        data, header = fits.getdata(path, 1, header=True)
        image = CCDData(data, unit="adu", wcs=WCS(header))
        resized = RESIZERS[name](image, shape, align="edges")
        assert corners(resized).separation(corners(image)).max() < 1e-6 * u.arcsec
        reread = CCDData(resized.data, unit="adu", wcs=WCS(resized.to_hdu()[0].header))
        assert corners(reread).separation(corners(image)).max() < 1e-4 * u.arcsec
