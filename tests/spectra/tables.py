"""Small SDFITS tables, and what their spectra should come to."""

import numpy as np
from astropy import units as u
from astropy.io import fits
from astropy.table import Table

C = 299792458.0
REST = 1420405752.0
WIDTH = 5e3
SITE = {"SITELONG": -79.83983, "SITELAT": 38.43312, "SITEELEV": 824.595}


def sdfits(rows=6, channels=64, **columns):
    """Rows of zeros in kelvin. A column given as None is left out."""
    lon, lat = np.random.default_rng(rows).uniform(0, 0.5, (2, rows))
    usual = {
        "DATA": np.zeros((rows, channels), "f4") * u.K,
        "CTYPE1": "FREQ-OBS",
        "CRVAL1": REST,
        "CDELT1": -WIDTH,
        "CRPIX1": channels // 2 + 1.0,
        "CTYPE2": "GLON",
        "CRVAL2": 30 + lon,
        "CTYPE3": "GLAT",
        "CRVAL3": lat,
        "RESTFREQ": REST,
    }
    table = Table()
    for name, column in (usual | columns).items():
        if column is not None:
            table[name] = column
    return table


def as_file(*tables, **primary):
    hdus = [fits.BinTableHDU(table, name="SINGLE DISH") for table in tables]
    return fits.HDUList([fits.PrimaryHDU(header=fits.Header(primary)), *hdus])


def frequencies(table):
    """Of every channel of every row, as the table states them."""
    pixels = np.arange(1, table["DATA"].shape[-1] + 1) - np.c_[table["CRPIX1"]]
    return np.c_[table["CRVAL1"]] + np.c_[table["CDELT1"]] * pixels


def line(frequency, centre=REST, fwhm=4 * WIDTH):
    return 10 * np.exp(-4 * np.log(2) * ((frequency - centre) / fwhm) ** 2)


def tracked(speeds, channels=64, **columns):
    """A line at rest in the LSRK, seen from where that recedes at these speeds."""
    factor = np.sqrt((C + np.array(speeds)) / (C - np.array(speeds)))
    usual = {"VFRAME": speeds, "VELDEF": "RADI-LSR", "CRVAL1": REST}
    table = sdfits(len(speeds), channels, **usual | columns)
    table["DATA"][:] = line(frequencies(table) * factor[:, None])
    return table


def axis_of(samples):
    axis = samples.spectral_axis.sub([1])
    return axis.pixel_to_world_values(np.arange(samples.values.shape[-1]))


def moments(spectra, axis):
    """The area, the centre and the variance of the line in each row."""
    spectra = np.asarray(spectra, float)
    total = spectra.sum(axis=-1)
    centre = spectra @ axis / total
    variance = (spectra * (axis - centre[..., None]) ** 2).sum(axis=-1) / total
    return total * abs(axis[1] - axis[0]), centre, variance
