"""Telling a single scan line from a map."""

import math

import numpy as np
from astropy import units as u

from .frames import Floats

# More positions than this add nothing to the estimate of a field's shape.
_ENOUGH = 1024


def describe_line(vectors: Floats) -> str | None:
    """Say why unit vectors make no map, if they lie along one great circle.

    Pointing jitter keeps a real scan from being exactly singular, so a line is
    anything much thinner than its samples are apart.
    """
    count = vectors.shape[1]
    some = vectors[:, :: max(1, count // _ENOUGH)]
    offsets = some - some[:, :1]
    if not offsets.any():
        return "the samples all lie at one position, which makes no map"
    offsets -= offsets.mean(axis=1, keepdims=True)
    directions = np.linalg.eigh(np.einsum("in,jn->ij", offsets, offsets))[1]
    along = directions[:, 2]
    # Of the two thin directions, one is merely the curvature of the sky.
    outward = some[:, np.abs(along @ some).argmin()]
    across = np.cross(along, outward)
    length = float(np.ptp(along @ offsets))
    width = float(np.std(across @ offsets))
    if width >= length * min(0.01, 0.3 / count + 1e-9) or not np.any(across):
        return None
    length = 2 * math.asin(min(length / 2, 1))
    return (
        f"the samples lie on one line, {_angle(length)} long and {_angle(width)} "
        "wide (rms), so they cannot make a 2-D map: that takes more than one scan"
    )


def _angle(radians: float) -> str:
    angle = radians * u.rad
    unit = u.deg if angle >= 1 * u.deg else u.arcsec
    return f"{float(f'{angle.to_value(unit):.3g}'):g} {unit}"
