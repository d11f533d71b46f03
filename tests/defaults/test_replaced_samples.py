"""What a file said of its samples, after a program has changed them."""

from dataclasses import replace

import numpy as np
import pytest
from astropy import units as u
from astropy.io import fits

from resampler import PolynomialResampler, ResamplerWarning
from resampler.io import Samples, read_samples

from .images import grid, star, tan_wcs, write

X, Y, VALUES, ERROR, WEIGHTS = np.random.default_rng(0).uniform(1, 9, (5, 900))
WEIGHTED = Samples((X, Y), VALUES, weights=WEIGHTS)


def middle(resampler):
    return resampler.at([[5, 5]]).value


def test_errors_take_over_from_the_weights_that_stood_in_for_them():
    plain = PolynomialResampler((X, Y), VALUES, error=ERROR, window=2)
    assert middle(WEIGHTED.resampler(error=ERROR, window=2)) == middle(plain)
    assert middle(replace(WEIGHTED, error=ERROR).resampler(window=2)) == middle(plain)
    plain = PolynomialResampler((X, Y), VALUES, weights=WEIGHTS, window=2)
    assert middle(WEIGHTED.resampler(window=2)) == middle(plain)


def test_weights_that_were_not_cut_with_the_values_are_left_out():
    some = {"coordinates": (X[::2], Y[::2]), "values": VALUES[::2], "window": 2}
    with pytest.warns(ResamplerWarning, match="weights are not used"):
        assert middle(WEIGHTED.resampler(**some)) == middle(PolynomialResampler(**some))


@pytest.mark.parametrize("window", [None, 2 * u.mm])
def test_pixels_may_be_given_coordinates_of_another_kind(tmp_path, window):
    image = write(tmp_path / "a.fits", VALUES.reshape(30, 30), tan_wcs(30))
    flat, axis = (X * u.mm, Y * u.mm), [3, 4, 5] * u.mm
    moved = replace(read_samples(image), coordinates=flat).resampler(window=window)
    plain = PolynomialResampler(flat, VALUES, window=window)
    assert (moved.on_grid(axis, axis).value == plain.on_grid(axis, axis).value).all()


def test_flat_samples_pass_on_their_beam():
    assert Samples((X, Y), VALUES, beam_fwhm=5).resampler().sigma[0] == pytest.approx(1)


@pytest.mark.parametrize("per", ["pixel", "beam"])
def test_a_unit_that_is_not_understood_is_still_rescaled(tmp_path, per):
    cards = {"BUNIT": f"blips/{per}", "BMAJ": 3 / 3600, "BMIN": 3 / 3600}
    image = write(tmp_path / "a.fits", star(40, 19, 20, 3), tan_wcs(40), cards)
    grid([image], "--pixel 4arcsec")
    data, header = fits.getdata(tmp_path / "map.fits", header=True)
    assert header["BUNIT"] == cards["BUNIT"]
    areas = 4**2 * cards["BMAJ"] ** 2 / header["BMAJ"] ** 2 if per == "beam" else 1
    assert np.nansum(data) * areas == pytest.approx(1, rel=0.02)
