import numpy as np
import pytest
from astropy import units as u
from astropy.coordinates import FK4, SkyCoord
from hypothesis import given, settings
from hypothesis import strategies as st

from resampler import ResamplerWarning, optimal_wcs

from .brute import scatter

FIELD = scatter(10, 20, 1 * u.deg)


def assert_covers(wcs, shape, positions, spare=1.01):
    """Every position is in the image, which is at most ``spare`` pixels too large."""
    angles = positions.spherical
    pixels = wcs.celestial.world_to_pixel_values(angles.lon.deg, angles.lat.deg)
    for pixel, length in zip(pixels, shape[::-1], strict=False):
        assert -0.5 < pixel.min() <= pixel.max() < length - 0.5
        assert length - np.ptp(pixel) <= spare
    assert wcs.array_shape == shape


@settings(max_examples=40)
@given(
    lon=st.sampled_from([0, 1e-7, 180, 359.99, 77]),
    lat=st.sampled_from([-90, -89, 0, 45, 90]),
    radius=st.sampled_from([1e-6, 0.1, 10, 50, 80]),
)
def test_a_field_anywhere_is_covered_tightly(lon, lat, radius):
    lat = np.clip(lat, -90 + 1e-3, 90 - 1e-3) if radius < 1e-3 else lat
    positions = scatter(lon, lat, radius * u.deg)
    wcs, shape = optimal_wcs(positions, radius / 10 * u.deg)
    assert_covers(wcs, shape, positions)
    assert 17 <= min(shape) <= max(shape) <= 21
    assert wcs.wcs.ctype[0] == ("RA---TAN" if radius < 15 else "RA---ZEA")


def test_north_is_up_and_east_is_left_however_the_samples_crowd():
    crowded = SkyCoord([9, 11, *[9] * 99], [19, 21, *[19] * 99], unit="deg")
    wcs, (ny, nx) = optimal_wcs(crowded, 1 * u.arcmin)
    x, y = (nx - 1) / 2, (ny - 1) / 2
    centre, up, left = wcs.pixel_to_world([x, x, x - 1], [y, y + 1, y])
    assert abs(centre.position_angle(up).wrap_at("180d").deg) < 0.01
    assert centre.position_angle(left).deg == pytest.approx(90, abs=0.01)
    assert centre.separation(up).arcmin == pytest.approx(1, rel=1e-6)


def test_the_whole_sky():
    positions = scatter(0, 0, 180 * u.deg, frame="galactic")
    wcs, shape = optimal_wcs(positions, 5 * u.deg)
    assert (wcs.wcs.ctype[0], shape) == ("GLON-AIT", (33, 65))
    assert list(wcs.wcs.crval) == [0, 0]
    assert_covers(wcs, shape, positions, spare=np.inf)


@pytest.mark.parametrize("lon", [(6, 225), (-120, 100), (0, 359)])
def test_a_band_is_cropped_and_not_cut_by_the_seam(lon):
    grid = np.meshgrid(np.linspace(*lon, 100), [0, 20, 35])
    positions = SkyCoord(*grid, unit="deg", frame="galactic")
    wcs, shape = optimal_wcs(positions, 1 * u.deg)
    assert wcs.wcs.ctype[0] == "GLON-AIT"
    assert_covers(wcs, shape, positions, spare=np.inf)
    assert shape[0] < 50
    assert shape[1] < 1.01 * np.ptp(lon)


@pytest.mark.parametrize("projection", ["SIN", "CAR", "MOL", "ARC", "SFL"])
def test_a_projection_of_choice(projection):
    wcs, shape = optimal_wcs(FIELD, 0.1 * u.deg, projection=projection)
    assert wcs.wcs.ctype[1] == f"DEC--{projection}"
    assert_covers(wcs, shape, FIELD)


@pytest.mark.parametrize(
    "frame", ["galactic", FK4(equinox="B1900"), "barycentricmeanecliptic"]
)
def test_a_frame_of_choice(frame):
    wcs, shape = optimal_wcs(FIELD, 0.1 * u.deg, frame=frame)
    assert_covers(wcs, shape, FIELD.transform_to(frame))


def test_a_frame_that_fits_lacks():
    offsets = FIELD.transform_to(FIELD[0].skyoffset_frame())
    with pytest.warns(ResamplerWarning, match="in ICRS"):
        assert_covers(*optimal_wcs(offsets, 0.1 * u.deg), FIELD)


def test_margin_and_lost_positions():
    positions = SkyCoord([0, 0.95, np.nan], [0, 0.45, 50], unit="deg")
    assert optimal_wcs(positions, 0.1 * u.deg)[1] == (5, 10)
    assert optimal_wcs(positions, 0.1 * u.deg, margin=12 * u.arcmin)[1] == (9, 14)
    assert optimal_wcs(positions[0], 0.1 * u.deg)[1] == (1, 1)


@pytest.mark.parametrize("step", [1e-7, 1e-3, 1])
def test_the_default_pixel_is_near_the_spacing_of_the_samples(step):
    grid = np.meshgrid(*[step * np.arange(-50, 50) / 3] * 2)
    wcs, _ = optimal_wcs(SkyCoord(*grid, unit="deg"))
    assert 0.6 < wcs.wcs.cdelt[1] / (step / 3) < 1.4


def test_a_third_axis_follows_the_planes_or_the_step_given():
    planes = (5000 + 1.25 * (np.arange(300) % 10)) * u.AA
    for step, count in (None, 10), (0.5 * u.nm, 4):
        wcs, shape = optimal_wcs(FIELD, 1 * u.deg, spectral=planes, spectral_step=step)
        found = wcs.spectral.pixel_to_world_values(np.arange(count)) * 1e10
        assert shape == (count, 2, 2)
        assert found.mean() == pytest.approx(5005.625, rel=1e-12)
        np.testing.assert_allclose(
            np.diff(found), 1.25 if step is None else 5, rtol=1e-9
        )


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"pixel_size": 2}, "pixel_size is 2; it must be a Quantity"),
        ({"pixel_size": 0 * u.deg}, "positive"),
        ({"pixel_size": [1, 2] * u.deg}, "one positive"),
        ({"margin": -1 * u.deg}, "margin is"),
        ({"projection": "tan"}, "projection is 'tan'"),
        ({"frame": "sky"}, "frame is 'sky'"),
        ({"frame": "gcrs"}, "cannot express"),
        ({"spectral_step": 1 * u.Hz}, "needs spectral"),
        ({"coordinates": FIELD[:0]}, "no finite position"),
        ({"coordinates": FIELD[:1]}, "one position"),
        ({"coordinates": SkyCoord([5] * 50, range(50), unit="deg")}, "one line"),
        (
            {"coordinates": scatter(0, 0, 180 * u.deg), "projection": "TAN"},
            "cannot show",
        ),
    ],
)
def test_bad_arguments(options, message):
    with pytest.raises(ValueError, match=message):
        optimal_wcs(**{"coordinates": FIELD} | options)
