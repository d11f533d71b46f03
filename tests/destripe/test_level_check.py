"""The warning that levels disagree: it must come when they do, and only then."""

import numpy as np
import pytest

from resampler.io import Samples
from resampler.io._destriping import mismatch_of_levels

from . import scenes

TRACKS = {
    "crossed": scenes.crossed(),
    "single": scenes.raster(),
    "dense rows": scenes.raster(rows=40, length=1500),
    "daisy": scenes.daisy(),
    "dithers": scenes.exposures([(0, 0), (2, 1), (-1, 3)]),
    "mosaic": scenes.exposures([(-8, 0), (8, 0)]),
    "large": scenes.crossed(size=100, rows=500, length=700),
}


def mismatch(track, values, **more):
    known = {"groups": track.scan, "groups_are_final": True}
    return mismatch_of_levels(Samples(track.xy, values, **known | more))


@pytest.mark.parametrize("name", TRACKS)
def test_offsets_are_noticed(name):
    track = TRACKS[name]
    offsets = 10 * np.sin(2.0 * np.arange(track.scan.max() + 1) ** 2)
    values = scenes.sky(track) + scenes.noise(track) + offsets[track.scan]
    assert 2.5 < mismatch(track, values) < 12


@pytest.mark.parametrize("name", list(TRACKS)[:-1])
@pytest.mark.parametrize("sigma", [0, 1])
def test_no_sky_raises_an_alarm(name, sigma):
    track = TRACKS[name]
    skies = [
        np.full(len(track.x), 7.0),
        1e4 * track.y,
        1e5 * scenes.source(track, 0, 0),
        1e5 * scenes.source(track, 0, 0, 6),
        1e3 * np.exp(-(track.y**2)),
        100 * np.sin(track.x / 2) * np.cos(track.y),
        100 * scenes.stars(track, 0.5, extent=8),
    ]
    white = sigma * scenes.noise(track) * (1 + 9 * (track.scan % 3 == 0))
    assert [mismatch(track, sky + white) for sky in skies] == [None] * len(skies)


def test_scans_are_found_and_masks_and_channels_are_heeded():
    track = TRACKS["crossed"]
    values = (scenes.noise(track) + scenes.lines(track))[:, None] + [0, np.nan, 1]
    assert mismatch(track, values, groups=None, groups_are_final=False) > 5
    wild = track.scan % 2 == 0
    values = scenes.noise(track) + 1000 * wild
    assert mismatch(track, values) > 5
    assert mismatch(track, values, mask=wild) is None
