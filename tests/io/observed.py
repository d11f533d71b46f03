"""What a map of each real observation must show, however it was made.

The references are worked out from the files with astropy alone. The data are by
Mir Sakhawat Hossain (SALSA), Simard-Normandin et al. 1981 (rotation measures), the
LegacyPipe Contributors (DECam), CNRS/CRAL (MUSE), the pyoof developers (SRT beam) and
Matteo Bachetti and the Discos Team (SRT subscan).
"""

import warnings

import numpy as np
from astropy import units as u
from astropy.coordinates import SkyCoord
from astropy.io import fits
from astropy.wcs import WCS, FITSFixedWarning
from numpy.testing import assert_allclose

from resampler import Status

DECAM_SKIES = np.array([2869, 1997, 1612])
# To nanomaggies in a pixel, from the zero points and the exposure times.
DECAM_SCALES = 10 ** (0.4 * (22.5 - np.array([25.038, 24.555, 24.778]))) / [118, 80, 99]


def decam_files(observations, kind):
    return sorted((observations / "decam_z_dithers").glob(f"*_{kind}_*"))


def image_and_wcs(path):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", FITSFixedWarning)
        data, header = fits.getdata(path, 1, header=True)
        return data, WCS(header)


def centroid(image, wcs):
    """Of the light above half of the peak, near the peak."""
    image = np.nan_to_num(np.asarray(image) - np.nanmedian(np.asarray(image)))
    y, x = np.indices(image.shape)
    near = np.hypot(x - x.flat[image.argmax()], y - y.flat[image.argmax()]) < 4
    light = np.clip(image - image.max() / 2, 0, None) * near
    return wcs.pixel_to_world(*(np.average(z, weights=light) for z in (x, y)))


def pixel_at(fit, lon, lat):
    place = SkyCoord(lon, lat, unit="deg", frame="galactic")
    return fit.wcs.celestial.world_to_array_index(place)


def channels(fit):
    return fit.wcs.spectral.pixel_to_world_values(np.arange(len(fit.value)))


def check_salsa(fit, observations):
    assert fit.unit == u.K
    assert_allclose(channels(fit), 1420.4e6 + 9765.625 * (np.arange(256) - 127), 1e-14)
    assert fit.wcs.wcs.restfrq == 1420405751.77
    assert np.mean(fit.status == Status.OK) > 0.7
    rows = fits.getdata(observations / "salsa_hi_spectra.fits")
    near = np.hypot(rows["CRVAL2"] - 120, rows["CRVAL3"] - 15) < 6
    spectrum = fit.value.value[:, *pixel_at(fit, 120, 15)]
    assert np.corrcoef(spectrum, rows["DATA"][near].mean(axis=0))[0, 1] > 0.98


def check_salsa_lsr(fit, observations):
    """The line is within two channels of where the nearest spectrum has it."""
    rows = fits.getdata(observations / "salsa_hi_spectra.fits")
    peaks = 1420.4e6 + 9765.625 * (rows["DATA"].argmax(axis=1) - 127)
    peaks = 299792.458 * (1 - peaks / rows["RESTFREQ"]) - rows["VELO-LSR"]
    assert fit.wcs.wcs.ctype[2] == "VRAD"
    speeds = channels(fit) / 1000
    line = np.abs(speeds) < 80
    for lon in range(40, 201, 20):
        spectrum = fit.value.value[line][:, *pixel_at(fit, lon, 20)]
        nearest = np.hypot(rows["CRVAL2"] - lon, rows["CRVAL3"] - 20).argmin()
        assert abs(speeds[line][np.nanargmax(spectrum)] - peaks[nearest]) < 2 * 2.06


def check_rotation_measures(fit):
    assert fit.wcs.wcs.ctype[0].endswith("AIT")
    assert set(np.unique(fit.status)) - {Status.NOISY} == {Status.OK, Status.BAD_POINT}
    assert np.mean(fit.status == Status.NOISY) < 0.005
    assert fit.value[pixel_at(fit, 90, -15)] < -80
    assert fit.value[pixel_at(fit, 45, 8)] > 80
    for pole in (-88, 88):
        assert abs(fit.value[pixel_at(fit, 0, pole)]) < 30


def check_decam(fit, observations):
    galaxy = centroid(fit.value, fit.wcs)
    variances = []
    for k, path in enumerate(decam_files(observations, "ooi")):
        assert galaxy.separation(centroid(*image_and_wcs(path))) < 0.2 * u.arcsec
        weight = np.median(fits.getdata(decam_files(observations, "oow")[k]))
        variances.append(DECAM_SCALES[k] ** 2 / weight)
    assert np.nanmedian(fit.error) < np.sqrt(min(variances))
    assert abs(np.nanmedian(fit.value)) < 0.02 * np.nanmax(fit.value)
    assert 0.7 < np.nanmedian(fit.reduced_chi2) < 1.3


def check_muse(fit, observations):
    cube, wcs = image_and_wcs(observations / "muse_udf_cube.fits")
    pixel = 0.2 / 3600
    matrix = fit.wcs.celestial.pixel_scale_matrix
    assert_allclose(matrix, [[-pixel, 0], [0, pixel]], rtol=1e-5)
    assert fit.wcs.wcs.ctype[2] == "AWAV"
    assert_allclose(channels(fit), (4750 + 1.25 * np.arange(500)) * 1e-10)
    assert fit.unit == u.Unit("1e-20 erg / (Angstrom s cm2)")
    before = centroid(cube.mean(axis=0), wcs.celestial)
    after = centroid(fit.value.mean(axis=0), fit.wcs.celestial)
    assert after.separation(before) < 0.1 * u.arcsec
    means = np.nanmean(fit.value.value, axis=(1, 2)), cube.mean(axis=(1, 2))
    assert np.corrcoef(*means)[0, 1] > 0.95


def check_beam(fit, observations):
    x, y, power = np.loadtxt(observations / "srt_beam_map.txt").T
    row, column = np.unravel_index(np.nanargmax(fit.value), fit.value.shape)
    peak = fit.grid[0][column], fit.grid[1][row]
    assert_allclose(peak, [x[power.argmax()], y[power.argmax()]], atol=4e-5)
    assert_allclose(np.nanmax(fit.value), power.max(), rtol=0.01)
    assert np.mean(fit.status == Status.OK) > 0.9
