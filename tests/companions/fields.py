"""Simulated star fields, and WCS with each kind of distortion."""

import numpy as np
from astropy.io import fits
from astropy.wcs import WCS, DistortionLookupTable, Sip

from .reference import noise

SHAPE = (120, 150)
STARS = np.array(
    [[30.3, 33.8], [110.6, 31.1], [71.2, 60.5], [35.9, 88.4], [118.1, 87.7]]
)
KINDS = ["cdelt", "pc", "cd", "crota", "sip", "tpv", "tpv-cdelt", "lookup"]


def star_field(sigma=4.0):
    y, x = np.indices(SHAPE)
    return sum(
        np.exp(-((x - a) ** 2 + (y - b) ** 2) / (2 * sigma**2)) for a, b in STARS
    )


def make_wcs(kind):
    projection = "TPV" if "tpv" in kind else "TAN-SIP" if kind == "sip" else "TAN"
    cards = {"CTYPE1": f"RA---{projection}", "CTYPE2": f"DEC--{projection}"}
    cards |= {"CRVAL1": 150.0, "CRVAL2": 60.0, "CRPIX1": 40.5, "CRPIX2": -20.0}
    if kind in ("cd", "sip", "tpv"):
        cards |= {"CD1_1": -8e-4, "CD1_2": 5e-4, "CD2_1": 6e-4, "CD2_2": 9e-4}
    else:
        cards |= {"CDELT1": -1e-3, "CDELT2": 1.2e-3}
    if kind == "pc":
        cards |= {"PC1_1": 0.8, "PC1_2": 0.6, "PC2_1": -0.6, "PC2_2": 0.8}
    if kind == "crota":
        cards["CROTA2"] = 25.0
    if "tpv" in kind:
        bend = 0.2 if kind == "tpv" else 2e-4
        cards |= {"PV1_1": 1.01, "PV2_1": 0.99, "PV1_4": bend, "PV2_5": -bend}
    wcs = WCS(fits.Header(cards))
    if kind == "sip":
        a, b = 1e-4 * noise(2, 3, 3) * [[0, 0, 1], [0, 1, 0], [1, 0, 0]]
        wcs.sip = Sip(a, b, -a, -b, wcs.wcs.crpix)
    if kind == "lookup":
        for seed, name in enumerate(("cpdis1", "cpdis2", "det2im1", "det2im2")):
            table = np.float32(0.3 * noise(5, 6, seed=seed))
            setattr(wcs, name, DistortionLookupTable(table, (1, 2), (3, 25), (32, 30)))
    return wcs


def corners(image):
    """The outer corners of an image, on the sky."""
    ny, nx = image.data.shape
    return image.wcs.pixel_to_world(
        np.r_[0, 0, nx, nx] - 0.5, np.r_[0, ny, 0, ny] - 0.5
    )
