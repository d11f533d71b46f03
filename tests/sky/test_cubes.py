"""Both kinds of cube: shared channels, and a spectral coordinate for each sample."""

import pickle

import numpy as np
import pytest
from astropy import units as u
from astropy.coordinates import SkyCoord, SpectralCoord
from astropy.wcs import WCS, Sip

from resampler import Fit, SkyResampler, optimal_wcs
from tests.oracle import OUTPUTS
from tests.result.examples import NotFits, assert_same, cube_wcs, sky_wcs

from . import brute
from .brute import noise, scatter

SAMPLES = scatter(83.6, 22, 20 * u.arcsec, 600)
SPECTRA = noise(600, 3)
SHAPE = 4, 5
PIXELS = brute.pixel_positions(sky_wcs(), SHAPE)
CHANNELS = [1420.0, 1420.1, 1420.2] * u.MHz  # those of cube_wcs
REST = 1420.4 * u.MHz
FREQUENCY = np.random.default_rng(3).uniform(1419.8, 1420.4, 600) * u.MHz


def shared(spectra=SPECTRA, **options):
    return SkyResampler(SAMPLES, spectra, window=9 * u.arcsec, **options)


def third_axis(wcs):
    wcs = wcs.low_level_wcs
    values = wcs.pixel_to_world_values([0] * 3, [0] * 3, [0, 1, 2])[2]
    return values * u.Unit(wcs.world_axis_units[2])


@pytest.mark.parametrize("frame", ["icrs", "galactic"])
def test_channels_with_their_own_gaps_and_errors(frame):
    spectra, error = SPECTRA.copy(), np.abs(noise(600, 3, seed=7))
    spectra[::5, 1] = np.nan
    points = PIXELS.ravel().transform_to(frame)
    fit = shared(spectra, error=error).at(points, outputs=OUTPUTS)
    want = brute.fit(SAMPLES, spectra, points, u.arcsec, window=9, error=error)
    assert brute.assert_agrees(fit, want) == 60


@pytest.mark.parametrize(
    ("axis", "ctype"),
    [
        (CHANNELS, "FREQ"),
        ([5002, 5001, 5000] * u.AA, "WAVE"),
        ([1, 2, 4] * u.um, "WAVE-LOG"),
        ([1, 2, 7] * u.keV, "ENER-TAB"),
        ([-1, 0, 1] * u.km / u.s, "VELO"),
        (SpectralCoord([1, 2, 3], "km/s", doppler_convention="radio"), "VRAD"),
        ([0, 1, 2] * u.day, "LINEAR"),
        ([0, 1, 5] * u.s, "LINE-TAB"),
    ],
)
def test_the_spectral_axis_is_carried_into_the_wcs_and_the_file(axis, ctype, tmp_path):
    r = shared(SPECTRA.astype(np.float32), spectral_axis=axis)
    fit = pickle.loads(pickle.dumps(r)).on_wcs(sky_wcs(), SHAPE)
    assert fit.value.dtype == np.float32
    want = shared().at(PIXELS).value.transpose(2, 0, 1)
    np.testing.assert_allclose(fit.value, want, rtol=1e-5)
    fit.write(tmp_path / "cube.fits")
    for wcs in fit.wcs, Fit.read(tmp_path / "cube.fits").wcs, fit.to_nddata().wcs:
        assert (wcs.wcs.ctype[2], wcs.array_shape) == (ctype, (3, 4, 5))
        assert u.allclose(third_axis(wcs), u.Quantity(axis), 1e-14, 1e-9 * axis.unit)
        assert_same(wcs.celestial, sky_wcs())


def test_channels_rounded_to_float32_are_still_evenly_spaced():
    axis = np.float32([5000.1, 5001.2, 5002.3]) * u.AA
    assert np.ptp(np.diff(axis)) > 0
    fit = shared(spectral_axis=axis).on_wcs(sky_wcs(), SHAPE)
    assert fit.wcs.wcs.ctype[2] == "WAVE"


def test_a_one_axis_wcs_keeps_its_kind_and_rest_frame():
    cards = {"CTYPE1": "VOPT-F2W", "CUNIT1": "km/s", "CRVAL1": 1000 / 3, "CD1_1": 2.0}
    axis = WCS(cards | {"CRPIX1": 2, "RESTFRQ": 1.4204e9, "SPECSYS": "LSRK"})
    wcs = shared(spectral_axis=axis).on_wcs(sky_wcs(), SHAPE).wcs
    assert (wcs.wcs.restfrq, wcs.wcs.specsys) == (1.4204e9, "LSRK")
    want = axis.pixel_to_world_values([0, 1, 2])
    np.testing.assert_allclose(third_axis(wcs).value, want, rtol=1e-12)


def distorted():
    wcs = sky_wcs(("RA---TAN-SIP", "DEC--TAN-SIP"))
    terms = np.array([[0, 0, 0.01], [0, 0, 0], [0.02, 0, 0]])
    wcs.sip = Sip(terms, terms, None, None, wcs.wcs.crpix)
    return wcs


@pytest.mark.filterwarnings("ignore:No observer defined on WCS")  # astropy 6.1
@pytest.mark.parametrize("plane", [distorted(), NotFits(sky_wcs())])
def test_a_spectral_axis_joins_a_wcs_that_fits_cannot_extend(plane):
    wcs = shared(spectral_axis=CHANNELS).on_wcs(plane, SHAPE).wcs
    position, frequency = wcs.pixel_to_world(4, 3, 2)
    assert position.ra.deg == plane.pixel_to_world_values(4, 3)[0]
    assert u.isclose(frequency, CHANNELS[2], 1e-14)
    np.testing.assert_allclose(wcs.world_to_pixel(position, frequency), [4, 3, 2], 1e-4)


@pytest.mark.parametrize("axis", [None, CHANNELS, CHANNELS.to(u.GHz)])
@pytest.mark.parametrize("axes", [(1, 2, 3), (3, 1, 2), (2, 3, 1)])
def test_channels_fill_the_spectral_axis_of_the_target(axis, axes):
    wcs = cube_wcs().sub(list(axes))
    order = [3 - k for k in axes[::-1]]
    want = shared().on_wcs(sky_wcs(), SHAPE, outputs=["gradient"])
    r = shared(spectral_axis=axis)
    fit = r.on_wcs(wcs, want.value.transpose(order).shape, outputs=["gradient"])
    np.testing.assert_allclose(fit.value, want.value.transpose(order), rtol=1e-9)
    np.testing.assert_allclose(fit.gradient, want.gradient.transpose(*order, 3), 1e-7)


def test_channels_are_never_relabelled():
    with pytest.raises(ValueError, match="is not spectral_axis"):
        shared(spectral_axis=CHANNELS + 0.05 * u.MHz).on_wcs(cube_wcs())
    with pytest.raises(ValueError, match=r"lengths \(7,\)"):
        shared().on_wcs(cube_wcs(), (7, *SHAPE))


def scattered(spectral=FREQUENCY, width=0.2 * u.MHz, **options):
    options = {"window": (12 * u.arcsec, width), "spectral": spectral} | options
    return SkyResampler(SAMPLES, SPECTRA[:, 0], error=1.0, **options)


def brute_cube(samples, planes, width, **options):
    points = np.broadcast_to(PIXELS, (3, *SHAPE))
    spectral = samples, np.repeat(planes, 20)
    options |= {"window": (12, 12, width), "error": 1.0}
    return brute.fit(SAMPLES, SPECTRA[:, 0], points, u.arcsec, spectral, **options)


@pytest.mark.parametrize("wrap", [lambda wcs: wcs, NotFits])
def test_a_third_fitted_axis(wrap):
    r = scattered(order=(2, 1), sigma=(5 * u.arcsec, 100 * u.kHz))
    fit = r.on_wcs(wrap(cube_wcs()), outputs=OUTPUTS)
    options = {"order": (2, 2, 1), "sigma": (5, 5, 0.1)}
    want = brute_cube(FREQUENCY.value, CHANNELS.value, 0.2, **options)
    assert brute.assert_agrees(fit, want) == 60
    assert fit.component("gradient", 2).unit == u.MHz**-1
    assert r.window == (12 * u.arcsec, 0.2 * u.MHz)


def test_the_spectral_axis_may_come_first():
    fit = scattered().on_wcs(cube_wcs().sub([3, 1, 2]), (*SHAPE, 3))
    want = scattered().on_wcs(cube_wcs()).value.transpose(1, 2, 0)
    np.testing.assert_allclose(fit.value, want, rtol=1e-9)


def test_a_spectrum_at_one_position():
    r = pickle.loads(pickle.dumps(scattered()))
    fit = r.at(PIXELS[1, 2].galactic, spectral=CHANNELS.to(u.cm, u.spectral()))
    want = scattered().on_wcs(cube_wcs()).value[:, 1, 2]
    np.testing.assert_allclose(fit.value, want, rtol=1e-8)


RADIO = u.doppler_radio(REST)
VELOCITY = FREQUENCY.to(u.km / u.s, RADIO)
DOPPLER = {"doppler_convention": "radio", "doppler_rest": REST}


@pytest.mark.parametrize(
    "options",
    [
        {"spectral": VELOCITY, "equivalencies": RADIO},
        {"spectral": FREQUENCY, "equivalencies": RADIO},
        {"spectral": SpectralCoord(VELOCITY, **DOPPLER)},
        {"spectral": SpectralCoord(FREQUENCY.to(u.m, u.spectral()), **DOPPLER)},
    ],
)
def test_the_axis_is_fitted_in_the_unit_of_its_window(options):
    r = pickle.loads(pickle.dumps(scattered(width=40 * u.km / u.s, **options)))
    want = brute_cube(VELOCITY.value, CHANNELS.to_value(u.km / u.s, RADIO), 40)
    assert brute.assert_agrees(r.on_wcs(cube_wcs()), want) == 60


@pytest.mark.parametrize("in_velocity", [False, True])
def test_the_doppler_convention_of_the_target_is_followed(in_velocity):
    wcs, optical = cube_wcs(), u.doppler_optical(1500 * u.MHz)
    start = CHANNELS[2].to_value(u.m / u.s, optical)
    wcs.wcs.ctype[2], wcs.wcs.cunit[2], wcs.wcs.restfrq = "VOPT", "m/s", 1.5e9
    wcs.wcs.crval[2], wcs.wcs.cdelt[2] = start, 2e4
    planes = ((start + 2e4 * np.arange(3)) * u.m / u.s).to(u.MHz, optical)
    if in_velocity:
        r = scattered(SpectralCoord(VELOCITY, **DOPPLER), 40 * u.km / u.s)
        want = brute_cube(VELOCITY.value, planes.to_value(u.km / u.s, RADIO), 40)
    else:
        r, want = scattered(), brute_cube(FREQUENCY.value, planes.value, 0.2)
    assert brute.assert_agrees(r.on_wcs(wcs), want) == 60


def test_window_and_cube_are_chosen_when_none_is_given():
    wcs, shape = optimal_wcs(SAMPLES, spectral=FREQUENCY)
    fit = scattered(window=None).on_wcs(wcs, shape)
    inner = tuple(slice(n // 3, n - n // 3) for n in shape)
    assert not fit.status[inner].any()


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: scattered(FREQUENCY.value), "spectral has no unit"),
        (lambda: scattered(CHANNELS), "use spectral_axis"),
        (lambda: scattered(window=3 * u.arcsec), r"a pair, \(sky, spectral\)"),
        (lambda: scattered(width=3 * u.km / u.s), "doppler_radio"),
        (lambda: scattered(spectral_axis=CHANNELS), "both given"),
        (lambda: scattered().on_wcs(sky_wcs(), SHAPE), "needs a spectral axis"),
        (lambda: scattered().at(PIXELS), "spectral must be given"),
        (lambda: scattered().at(PIXELS, CHANNELS), "does not broadcast"),
        (lambda: shared().at(PIXELS, REST), "spectral must be given"),
        (lambda: shared(spectral_axis=CHANNELS[:2]), "each of the 3 channels"),
        (lambda: shared(spectral_axis=[1, 3, 2] * u.m), "rise or fall"),
        (lambda: shared(spectral_axis=cube_wcs()), "must have one"),
        (lambda: shared(SPECTRA[:, 0], spectral_axis=CHANNELS), "values has none"),
    ],
)
def test_bad_arguments(build, message):
    with pytest.raises(ValueError, match=message):
        build()


def test_a_spectral_window_for_shared_channels_is_set_aside():
    rng = np.random.default_rng(0)
    sky, spectra = SkyCoord(*rng.random((2, 300)), unit="deg"), rng.random((300, 4))
    given = {"spectral_axis": np.arange(1, 5) * u.GHz, "max_gain": 2}
    with pytest.warns(UserWarning, match="shared_channels=False"):
        r = SkyResampler(
            sky, spectra, window=(0.3 * u.deg, 2 * u.GHz), order=(2, 1), **given
        )
    plain = SkyResampler(sky, spectra, window=0.3 * u.deg, **given)
    np.testing.assert_array_equal(r.at(sky[:9]).value, plain.at(sky[:9]).value)
