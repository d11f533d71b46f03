"""Where telescopes and catalogues put their samples.

Each layout takes a rough number of samples, and fills about ±10 on both axes.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np


class Layout(NamedTuple):
    """(N, 2) positions, and a test of which complex points a user expects mapped."""

    positions: np.ndarray
    is_interior: Callable[[np.ndarray], np.ndarray]

    def interior(self, count=20_000):
        """At most so many points, (M, 2), at random over the covered interior."""
        points = np.random.default_rng(1).uniform(-14, 14, (4 * count, 2))
        return points[self.is_interior(points @ [1, 1j])][:count]


def _layout(track, is_interior, jitter=0.0):
    positions = np.c_[track.real.ravel(), track.imag.ravel()]
    noise = np.random.default_rng(2).normal(0, jitter, positions.shape)
    return Layout(positions + noise, is_interior)


def _square(half, degrees=0):
    def holds(z):
        z = z / _turn(degrees)
        return np.maximum(abs(z.real), abs(z.imag)) < half

    return holds


def _disc(radius):
    return lambda z: abs(z) < radius


def _turn(degrees):
    return np.exp(1j * np.radians(degrees))


def _grid(rows, steps):
    return np.linspace(-10, 10, steps) + 1j * np.linspace(-10, 10, rows)[:, None]


def _scattered(count, seed=0):
    return np.random.default_rng(seed).uniform(-10, 10, (count, 2)) @ [1, 1j]


def raster(count=20_000, degrees=0, jitter=0.0, rows=41):
    track = _grid(rows, count // rows) * _turn(degrees)
    return _layout(track, _square(9, degrees), jitter)


def multi_beam(count=20_000):
    """Seven feeds on a hexagon, turned so that their rows are unevenly spaced."""
    feeds = np.append(0, 0.9 * _turn(60 * np.arange(6) + 11))
    track = _grid(11, count // 77) + feeds[:, None, None]
    return _layout(track * _turn(25), _square(9, 25), 0.005)


def crossed_rasters(count=20_000):
    """Rows that wander, and some of which drop out for a while."""
    rng = np.random.default_rng(3)
    rows = _grid(57, count // 114)
    parts = []
    for degrees in 8, 98:
        wander = 0.07j * np.sin(rows.real / 1.5 + rng.uniform(0, 7, (57, 1)))
        dropout = abs(rows.real - rng.uniform(-12, 24, (57, 1))) < 1.5
        parts.append((rows + wander)[~dropout] * _turn(degrees))
    return _layout(np.concatenate(parts), _square(9, 8))


def spiral(count=15_000, turns=24):
    time = np.linspace(0, 1, count)
    return _layout(10 * time * _turn(360 * turns * time), _disc(9), 0.01)


def daisy(count=30_000, petals=88, swings_per_turn=22 * 2**0.5):
    """By default the petals nearly repeat, and leave wide wedges between them."""
    phase = np.linspace(0, petals * np.pi, count)
    track = 10 * np.sin(phase) * np.exp(1j * phase / swings_per_turn)
    return _layout(track, _disc(9), 0.01)


def lissajous(count=30_000, swings=40, ratio=0.5**0.5):
    phase = np.linspace(0, 2 * np.pi * swings, count)
    track = 10 * np.sin(phase) + 10j * np.sin(ratio * phase + 0.4)
    return _layout(track, _square(9), 0.01)


def catalogue(count=5000):
    return _layout(_scattered(count), _square(9))


def catalogue_with_voids(count=10_000):
    centres, radii = 0.8 * _scattered(12, 4), np.linspace(0.4, 2.5, 12)

    def clearance(z):
        return np.min([abs(z - c) - r for c, r in zip(centres, radii, strict=True)], 0)

    sources, spacing = _scattered(count), 20 / count**0.5
    return _layout(
        sources[clearance(sources) > 0],
        lambda z: _square(9)(z) & (clearance(z) > spacing),
    )


def dithered_lattices(count=20_000, exposures=5, dither=1.0, degrees=0):
    """The pixels of several images, shifted by up to so many pixels."""
    side = round((count / exposures) ** 0.5)
    shifts = _scattered(exposures, 5) * dither / side
    turns = _turn(np.linspace(0, degrees, exposures))
    track = (_grid(side, side)[..., None] + shifts) * turns
    return _layout(np.moveaxis(track, -1, 0), _disc(9))


def deep_field(count=30_000):
    """Nine samples in ten lie in a twenty-fifth of the area."""
    sources = _scattered(count)
    sources[count // 10 :] /= 5
    return _layout(sources, _square(9))


LAYOUTS = {
    "raster": raster,
    "turned raster": partial(raster, degrees=33),
    "jittered raster": partial(raster, degrees=4, jitter=0.02),
    "multi-beam": multi_beam,
    "crossed rasters": crossed_rasters,
    "spiral": spiral,
    "daisy": daisy,
    "even daisy": partial(daisy, petals=66, swings_per_turn=np.pi),
    "Lissajous": lissajous,
    "catalogue": catalogue,
    "voids": catalogue_with_voids,
    "lattice": partial(dithered_lattices, exposures=1),
    "dithers": dithered_lattices,
    "small dithers": partial(dithered_lattices, exposures=9, dither=0.1),
    "turned dithers": partial(dithered_lattices, degrees=20),
    "deep field": deep_field,
}
