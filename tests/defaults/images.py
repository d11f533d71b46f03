"""Simulated exposures."""

import numpy as np
from astropy.io import fits
from astropy.wcs import WCS
from scipy.special import erf

from resampler import Fit
from resampler._cli import main


def tan_wcs(side, pixel=1.0, degrees=0.0, shift=(0, 0)):
    """``pixel`` is in arcseconds, and ``shift`` in pixels."""
    wcs, turn = WCS(naxis=2), np.radians(degrees)
    wcs.wcs.ctype, wcs.wcs.crval = ["RA---TAN", "DEC--TAN"], [35, 41]
    wcs.wcs.crpix = (side + 1) / 2 + np.array(shift)
    wcs.wcs.cdelt = -pixel / 3600, pixel / 3600
    wcs.wcs.pc = [[np.cos(turn), -np.sin(turn)], [np.sin(turn), np.cos(turn)]]
    wcs.array_shape = side, side
    return wcs


def star(side, x, y, fwhm):
    """A flux of 1, integrated over each pixel."""
    edges = (np.arange(side + 1) - 0.5 - np.array([[y], [x]])) / fwhm
    return np.outer(*np.diff(erf(2 * np.log(2) ** 0.5 * edges))) / 4


def write(path, image, wcs, cards=None, **extensions):
    header = wcs.to_header()
    header.update(cards or {})
    more = [fits.ImageHDU(data, name=name) for name, data in extensions.items()]
    fits.HDUList([fits.PrimaryHDU(image, header), *more]).writeto(path)
    return path


def grid(files, flags=""):
    out = files[0].with_name("map.fits")
    words = ["grid", *map(str, files), "-q", "--overwrite", "-o", str(out)]
    assert main([*words, *flags.split()]) == 0
    return Fit.read(out)
