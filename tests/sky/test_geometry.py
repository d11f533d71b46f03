"""The fit on the sphere, against astropy's separation and position angle."""

import numpy as np
import pytest
from astropy import units as u
from astropy.coordinates import FK4, FK5, AltAz, EarthLocation, SkyCoord
from astropy.time import Time
from hypothesis import given, settings
from hypothesis import strategies as st

from resampler import SkyResampler, Status
from tests.oracle import OUTPUTS
from tests.result.examples import sky_wcs

from . import brute
from .brute import noise, scatter

ERROR = np.random.default_rng(2).uniform(0.5, 2, 300)


def fitted_alike(samples, points, window, tolerance=1e-9, **options):
    values = noise(len(samples))
    options = {"error": ERROR, "order": 2} | options
    outputs = [
        n for n in OUTPUTS if n != "reduced_chi2" or options["error"] is not None
    ]
    bare = dict(options)
    if "sigma" in options:
        options["sigma"] = options["sigma"] * window.unit
    fit = SkyResampler(samples, values, window=window, **options).at(
        points, outputs=outputs
    )
    want = brute.fit(samples, values, points, window.unit, window=window.value, **bare)
    return brute.assert_agrees(fit, want, tolerance)


@pytest.mark.parametrize(
    ("lon", "lat"), [(0, 0), (359.9, -40), (180, 20), (10, 90), (200, -90), (77, 89.7)]
)
def test_seam_and_poles(lon, lat):
    samples = scatter(lon, lat, 1 * u.deg)
    around = scatter(lon, lat, 1.3 * u.deg, 25, seed=5)
    points = SkyCoord([lon, *around.ra.deg], [lat, *around.dec.deg], unit="deg")
    assert fitted_alike(samples, points, 30 * u.arcmin) > 8


@pytest.mark.parametrize("window", [40, 75, 90])
def test_whole_sky(window):
    samples, points = scatter(0, 0, 180 * u.deg), scatter(5, 5, 180 * u.deg, 20, seed=5)
    assert fitted_alike(samples, points, window * u.deg) == 20


@pytest.mark.parametrize(("lon", "lat"), [(0, 0), (187.7, 12.4), (300, -89.99)])
def test_a_field_of_milliarcseconds(lon, lat):
    """astropy itself rounds too coarsely here, so the offsets are worked out anew."""
    mp = np.longdouble
    if np.finfo(mp).eps > 1e-18:
        pytest.skip("needs extended precision")
    samples = scatter(lon, lat, 4 * u.mas)
    point = SkyCoord([lon], [lat], unit="deg")
    degree = np.arctan(mp(1)) / 45
    ra = (samples.ra.deg.astype(mp) - lon) * degree
    dec, dec0 = samples.dec.deg.astype(mp) * degree, mp(lat) * degree
    east = np.cos(dec) * np.sin(ra)
    north = np.sin(dec - dec0) + 2 * np.cos(dec) * np.sin(dec0) * np.sin(ra / 2) ** 2
    east, north = (np.asarray(a / degree * 3.6e6, float) for a in (east, north))
    values = 1 + 2 * east - 3 * north + east * north
    fit = SkyResampler(samples, values, window=2 * u.mas).at(
        point, outputs=["gradient"]
    )
    # One rounding of a longitude in radians is 1e-7 mas.
    np.testing.assert_allclose(fit.value, 1, atol=5e-7)
    np.testing.assert_allclose(fit.gradient.to_value(u.mas**-1), [[2, -3]], atol=5e-7)


@settings(max_examples=20)
@given(
    lon=st.floats(0, 360),
    lat=st.floats(-90, 90),
    radius=st.sampled_from([0.01, 1, 60]),
    options=st.fixed_dictionaries(
        {},
        optional={
            "order": st.sampled_from([0, 1, 3, (2, 1), (0, 2)]),
            "error": st.sampled_from([None, 0.5]),
            "mask": st.just(np.arange(300) % 3 == 0),
            "alpha": st.sampled_from([0.5, np.inf, (0.3, 1)]),
            "error_weighting": st.just(False),
            "support": st.sampled_from(["counts", "extrapolate", "edges"]),
            "lower_order": st.just(True),
            "edge": st.sampled_from(["com_feature", "range", "distribution"]),
            "edge_threshold": st.sampled_from([0.6, (0.7, 0.2)]),
        },
    ),
)
def test_every_option_anywhere(lon, lat, radius, options):
    lat = np.clip(lat, -89.999, 89.999)  # astropy's offsets falter closer than that
    samples = scatter(lon, lat, radius * u.deg)
    points = scatter(lon, lat, 1.1 * radius * u.deg, 12, seed=5)
    assert fitted_alike(samples, points, radius / 2 * u.deg, 1e-7, **options) > 0


def test_sigma_may_differ_between_east_and_north():
    samples, points = scatter(3, 60, 1 * u.deg), scatter(3, 60, 0.5 * u.deg, 9, seed=5)
    assert fitted_alike(samples, points, 0.5 * u.deg, sigma=np.array([0.1, 0.3])) == 9


def test_the_gradient_is_east_and_north_in_the_frame_of_the_target():
    samples = scatter(40, 50, 0.1 * u.deg, frame="galactic")
    r = SkyResampler(samples, samples.b.deg * u.K, window=0.05 * u.deg)
    point = SkyCoord([40], [50], unit="deg", frame="galactic")
    here, there = (r.at(p, outputs=["gradient"]).gradient for p in (point, point.icrs))
    assert here.unit == u.K / u.deg
    np.testing.assert_allclose(here.value, [[0, 1]], atol=1e-6)
    pole = SkyCoord(0, 90, unit="deg", frame="galactic")
    turn = point.icrs.position_angle(pole.icrs).rad[0]
    np.testing.assert_allclose(there.value, [[np.sin(turn), np.cos(turn)]], atol=1e-6)


@pytest.mark.parametrize(
    ("source", "target"),
    [("galactic", "icrs"), (FK5(equinox="J1975"), FK5()), ("icrs", FK4())],
)
def test_mixed_frames(source, target):
    samples = scatter(120, 30, 1 * u.deg, frame=source)
    points = scatter(120, 30, 0.6 * u.deg, 10, frame=source, seed=5)
    points = points.transform_to(target, merge_attributes=False)
    assert fitted_alike(samples, points, 0.5 * u.deg) == 10


def test_samples_with_a_time_each():
    sky = scatter(100, 50, 1 * u.deg)
    site = EarthLocation.from_geodetic(10, 45)
    times = Time("2020-01-01") + np.linspace(0, 1, 300) * u.hour
    seen = sky.transform_to(AltAz(obstime=times, location=site))
    r = SkyResampler(seen, noise(300), window=0.5 * u.deg)
    want = SkyResampler(sky, noise(300), window=0.5 * u.deg).at(sky[:5])
    np.testing.assert_allclose(r.at(sky[:5]).value, want.value, rtol=1e-7)
    with pytest.raises(ValueError, match="differs from point to point"):
        r.at(seen)


def test_an_all_sky_map_marks_the_pixels_off_the_sky():
    samples, values = scatter(0, 0, 180 * u.deg), noise(300)
    wcs = sky_wcs(("GLON-AIT", "GLAT-AIT"), (0, 0), 28, (12, 6))
    fit = SkyResampler(samples, values, window=45 * u.deg).on_wcs(wcs, (6, 12))
    pixels = brute.pixel_positions(wcs, (6, 12))
    off = np.isnan(pixels.l)
    assert 4 <= off.sum() < 30
    np.testing.assert_array_equal(fit.status == Status.BAD_POINT, off)
    want = brute.fit(samples, values, pixels[~off], u.deg, window=45)
    np.testing.assert_allclose(fit.value[~off], want.value, rtol=1e-9)


def test_a_regular_grid_is_not_supported_by_rounding():
    """Samples on the point's own meridian are on neither side of it."""
    lon, lat = np.meshgrid(123.4 + np.arange(6) / 10, 37 + np.arange(-5, 6) / 10)
    grid = SkyCoord(lon, lat, unit="deg")
    fit = SkyResampler(grid, lat, window=0.25 * u.deg, order=1).at(grid[2:-2])
    assert (fit.status[:, [0, -1]] == Status.UNSUPPORTED).all()
    assert (fit.status[:, 1:-1] == Status.OK).all()
