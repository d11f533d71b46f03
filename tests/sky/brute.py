"""Samples on the sky, and their fit by brute force on astropy's spherical geometry."""

import numpy as np
from astropy import units as u
from astropy.coordinates import SkyCoord

from tests import oracle


def scatter(lon, lat, radius, count=300, frame="icrs", seed=0):
    """Positions spread evenly over a disc, centred at (lon, lat) degrees."""
    rng = np.random.default_rng(seed)
    distance = 2 * np.arcsin(np.sin(radius / 2) * np.sqrt(rng.random(count)))
    centre = SkyCoord(lon, lat, unit="deg", frame=frame)
    return centre.directional_offset_by(rng.uniform(0, 360, count) * u.deg, distance)


def noise(*shape, seed=1):
    return np.random.default_rng(seed).normal(3, 1, shape)


def offsets(samples, points, unit, spectral=None):
    """(points, samples, axes). ``spectral`` is (the samples', the points')."""
    frame = points.frame.replicate_without_data()
    samples = samples.transform_to(frame, merge_attributes=False)
    points = points.ravel()[:, None]
    distance = points.separation(samples).to_value(unit)
    bearing = points.position_angle(samples).rad
    axes = [distance * np.sin(bearing), distance * np.cos(bearing)]
    if spectral is not None:
        axes.append(spectral[0] - np.ravel(spectral[1])[:, None])
    return np.stack(axes, axis=-1)


def fit(samples, values, points, unit, spectral=None, **options):
    """Every output at flat points."""
    around = offsets(samples, points, unit, spectral)
    return oracle.fit_offsets(around, values, **options)


def pixel_positions(wcs, shape):
    return wcs.array_index_to_world(*np.indices(shape))


def assert_agrees(actual, expected, tolerance=1e-9):
    """Compare a fit of one channel, of any shape; return how many were fitted."""
    flat = {}
    for name in "value", "status", *oracle.OUTPUTS:
        array = getattr(actual, name)
        shape = getattr(expected, name).shape
        flat[name] = None if array is None else np.asarray(array).reshape(shape)
    return oracle.assert_agrees(type(expected)(**flat), expected, tolerance)
