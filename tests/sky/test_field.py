"""``center`` and ``size`` of ``optimal_wcs``."""

import numpy as np
import pytest
from astropy import units as u
from astropy.coordinates import SkyCoord

from resampler import optimal_wcs

POSITIONS = SkyCoord([359.0, 1.0, 0.5], [59.0, 60.0, 61.5], unit="deg")


def middle(wcs, shape):
    return wcs.pixel_to_world(*(np.array(shape[::-1]) - 1) / 2)


@pytest.mark.parametrize("projection", [None, "SIN", "CAR", "AIT"])
@pytest.mark.parametrize("size", [None, [2, 0.5] * u.deg])
def test_the_centre_is_in_the_middle_with_north_up(projection, size):
    centre = SkyCoord(358, 60.5, unit="deg")
    wcs, shape = optimal_wcs(
        POSITIONS,
        6 * u.arcmin,
        center=centre.galactic,
        size=size,
        projection=projection,
    )
    assert middle(wcs, shape).separation(centre) < 1e-6 * u.arcsec
    above = wcs.pixel_to_world((shape[1] - 1) / 2, shape[0])
    assert abs(centre.position_angle(above).wrap_at("180d")) < 1e-6 * u.deg
    if size is None:
        apart = np.transpose(wcs.world_to_pixel(POSITIONS)) - (np.flip(shape) - 1) / 2
        spare = np.flip(shape) / 2 - np.abs(apart).max(axis=0)
        assert np.all((spare > 0) & (spare < 0.51))
    else:
        assert shape == (5, 20)


def test_a_size_alone_keeps_the_middle_of_the_positions():
    usual = middle(*optimal_wcs(POSITIONS, 6 * u.arcmin))
    wcs, shape = optimal_wcs(POSITIONS, 6 * u.arcmin, size=7 * u.pix)
    assert shape == (7, 7)
    assert middle(wcs, shape).separation(usual) < 1 * u.arcmin


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"center": (1, 2)}, "two angles"),
        ({"center": (1, 91) * u.deg}, "one position"),
        ({"center": POSITIONS}, "one position"),
        ({"center": (180, -60) * u.deg, "projection": "SIN"}, "cannot show"),
        ({"size": 3}, "angles or in pixels"),
        ({"size": -3 * u.deg}, "positive width"),
        ({"size": 3 * u.deg, "margin": 1 * u.deg}, "both given"),
    ],
)
def test_bad_arguments_are_named(arguments, message):
    with pytest.raises(ValueError, match=message):
        optimal_wcs(POSITIONS, 1 * u.deg, **arguments)
