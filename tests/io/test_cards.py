"""The cards that travel with samples, and those that follow the size of a pixel."""

import numpy as np
import pytest
from astropy import units as u
from astropy.io import fits

from resampler import ResamplerWarning
from resampler._coordinates.pixel_size import cards_for_new_pixels, is_per_pixel
from resampler.io import _cards, read_samples

from .test_images import IMAGE, hdus, header


def test_an_image_carries_what_identifies_it():
    primary = fits.PrimaryHDU()
    primary.header.update(OBJECT="field", TELESCOP="T", MAGZP=20.0, EQUINOX=2000.0)
    image = fits.ImageHDU(IMAGE, header(OBJECT="M 1", DATAMAX=3, GAIN=2.0, FILTER=""))
    samples = read_samples(fits.HDUList([primary, image]))
    assert dict(samples.header) == {"OBJECT": "M 1", "TELESCOP": "T", "MAGZP": 20.0}
    assert dict(_cards.without_calibration(samples.header)).keys() == {
        "OBJECT",
        "TELESCOP",
    }
    other = fits.Header({"OBJECT": "M 1", "MAGZP": 21.0})
    assert dict(_cards.common_cards([samples.header, other])) == {"OBJECT": "M 1"}
    assert _cards.common_cards([other, None]) is None


def test_an_image_states_its_pixels_and_weights():
    samples = read_samples(hdus(cards={"CDELT2": 2 / 3600}, ERR=IMAGE + 1))
    assert u.allclose(samples.pixel_extent, [2, 2] * u.arcsec, rtol=1e-6)
    assert samples.weighting == "background"
    assert samples.groups.tolist() == [0] * IMAGE.size
    assert read_samples(hdus()).weighting is None
    flat = fits.Header({"CTYPE1": "X", "CTYPE2": "Y", "CDELT1": -3, "CUNIT1": "mm"})
    assert read_samples((IMAGE, flat), frame="none").pixel_extent == (3 * u.mm, 1)


def test_the_beam_in_each_of_its_forms():
    def beam(file):
        return u.Quantity(read_samples(file).beam_fwhm).to_value(u.deg).tolist()

    assert read_samples(hdus()).beam_fwhm is None
    assert read_samples(hdus(cards={"BMAJ": 0.0, "BMIN": 0.0})).beam_fwhm is None
    assert beam(hdus(cards={"BMAJ": 0.1})) == 0.1
    assert beam(hdus(cards={"BMAJ": 0.2, "BMIN": 0.1, "BPA": 30})) == [0.2, 0.1, 30]
    aips = hdus()
    for size in "9.0000E-03", "2.0000E-03":
        aips[0].header.add_history(f"AIPS   CLEAN BMAJ=  {size} BMIN=  1E-03 BPA= -5.0")
    assert beam(aips) == [0.002, 0.001, -5]
    sizes = {"BMAJ": [72, 1e-38, 36, 108], "BMIN": [36, 1e-38, 18, 36], "BPA": [7] * 4}
    columns = [fits.Column(k, "D", array=v) for k, v in sizes.items()]
    casa = fits.HDUList([*hdus(), fits.BinTableHDU.from_columns(columns, name="BEAMS")])
    with pytest.warns(ResamplerWarning, match="0.25 to 1.50 times the median"):
        assert beam(casa) == pytest.approx([0.02, 0.01, 7])


def test_units_per_pixel():
    for unit in (u.Jy / u.pix, u.ct / u.pix / u.s, "JY/PIXEL", "Jy pixel-1", "DN/px"):
        assert is_per_pixel(unit)
    for unit in (None, u.Jy, u.Jy / u.beam, u.pix, u.pix / u.s, "MJy/sr", "K pix2"):
        assert not is_per_pixel(unit)


@pytest.mark.parametrize("scale", [1, 4])
def test_calibration_gives_the_same_star_on_new_pixels(scale):
    old = {"MAGZP": 25.0, "PHOTFLAM": 1e-19, "PIXAR_A2": 0.01, "PIXSCALE": 0.1}
    old = fits.Header(old | {"GAIN": 2.0, "OBJECT": "M 1"})
    new = cards_for_new_pixels(old, 4, scale)
    star = np.arange(16.0).reshape(4, 4)
    binned = scale * star.reshape(2, 2, 2, 2).mean(axis=(1, 3))
    assert new["PHOTFLAM"] * binned.sum() == pytest.approx(1e-19 * star.sum(), abs=0)
    magnitude = new["MAGZP"] - 2.5 * np.log10(binned.sum())
    assert magnitude == pytest.approx(25 - 2.5 * np.log10(star.sum()))
    assert (new["PIXAR_A2"], new["PIXSCALE"], new["OBJECT"]) == (0.04, 0.2, "M 1")
    assert "GAIN" not in new
    assert "PIXSCALE" not in cards_for_new_pixels(old, 4, scale, sides=(4, 1))
    assert cards_for_new_pixels(old, 1 + 1e-9) == old


def test_the_beam_turns_with_the_frame():
    cards = {"BMAJ": 0.2, "BMIN": 0.1, "BPA": 10.0}
    cards |= {"CRVAL1": 266.405, "CRVAL2": -28.936}
    *_, angle = read_samples(hdus(cards=cards), frame="galactic").beam_fwhm
    # At the Galactic centre, the plane runs 31.4 degrees east of equatorial north.
    assert angle.to_value(u.deg) == pytest.approx(10 + 90 - 31.4, abs=0.01)


def test_zero_points_that_differ():
    headers = [fits.Header({"MAGZP": zero}) for zero in (25.0, 25.005, 24.5)]
    assert _cards.calibration_conflict([*headers[:2], None]) is None
    assert "MAGZP, from 24.5 to 25.005" in _cards.calibration_conflict(headers)
