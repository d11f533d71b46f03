"""Positions on the sphere, laid flat for the sky model.

The model only has to be able to follow the sky, so a smooth distortion costs nothing.
"""

import numpy as np

from .groups import Flags, Floats

_WIDEST_CAP = np.radians(50)


def lay_flat(vectors: Floats, usable: Flags) -> tuple[Floats, Floats]:
    """Points to measure tracks by, and places in the plane, for (N, 3) unit vectors.

    Both are in radians. For a cap they are the same; the points of a wider field are
    its vectors, and its plane holds the six faces of a cube, apart.
    """
    centre = vectors[usable].mean(axis=0)
    lon, lat = (
        np.arctan2(centre[1], centre[0]),
        np.arctan2(centre[2], np.hypot(*centre[:2])),
    )
    up = np.array([np.cos(lon) * np.cos(lat), np.sin(lon) * np.cos(lat), np.sin(lat)])
    east = np.array([-np.sin(lon), np.cos(lon), 0])
    x, y, z = (
        np.einsum("ij,j", vectors, axis) for axis in (east, np.cross(up, east), up)
    )
    if z[usable].min() > np.cos(_WIDEST_CAP):
        plane = np.column_stack([x, y]) * (2 / (1 + np.maximum(z, 0)))[:, None]
        return plane, plane
    rows, face = np.arange(len(vectors)), abs(vectors).argmax(axis=1)
    height = vectors[rows, face]
    sides = [np.arctan2(vectors[rows, (face + k) % 3], abs(height)) for k in (1, 2)]
    return vectors, np.column_stack([sides[0] + 8 * face, sides[1] + 8 * (height > 0)])
