"""Joining several sets of samples into one."""

from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np
from astropy import units as u
from astropy.coordinates import SpectralCoord, UnitSphericalRepresentation
from astropy.wcs import WCS

from .._inputs import convert, take_apart, with_unit
from ._frames import in_frame, sky_positions
from ._samples import Samples, like_values, spread_channels


def join_samples(parts: Iterable[Samples]) -> Samples:
    """Join sets of samples, in the frame and the units of the first.

    Spectra whose channels differ are joined with a spectral coordinate for each
    channel of each sample.

    Parameters
    ----------
    parts : iterable of Samples
        All on the sky or all flat, and all with errors or all without.

    Returns
    -------
    Samples

    Examples
    --------
    >>> from astropy import units as u
    >>> from resampler.io import Samples, join_samples
    >>> first = Samples(([0.0, 1.0],), [1.0, 2.0] * u.Jy)
    >>> second = Samples(([2.0],), [3000.0] * u.mJy)
    >>> join_samples([first, second]).values
    <Quantity [1., 2., 3.] Jy>
    """
    sets = [] if isinstance(parts, Samples) else list(parts)
    if not sets or not all(isinstance(part, Samples) for part in sets):
        raise ValueError("parts must be a list of one or more Samples")
    if len(sets) == 1:
        return sets[0]
    _same(sets, "coordinates", _kind_of_coordinates)
    _same(sets, "errors", lambda s: "none" if s.error is None else "some")
    if not _share_channels(sets):
        sets = [s if s.spectral_axis is None else _spread(s) for s in sets]
    _same(sets, "spectral coordinates", _kind_of_spectral)
    _same(sets, "channels", lambda s: s.values.shape[1:] or "none")
    first = sets[0]
    mask = error = None
    if any(s.mask is not None for s in sets):
        mask = _beside_values(sets, [False if s.mask is None else s.mask for s in sets])
    if first.error is not None:
        error = _beside_values(sets, [s.error for s in sets])
    return replace(
        first,
        coordinates=_coordinates(sets),
        values=_concatenate([s.values for s in sets], "the value"),
        error=None if error is None else _concatenate(error, "the error"),
        mask=None if mask is None else np.concatenate(mask),
        spectral=None if first.spectral is None else _spectral(sets),
        pixel_size=_largest([s.pixel_size for s in sets]),
        channel_width=_largest([s.channel_width for s in sets]),
        notes=tuple(dict.fromkeys(note for s in sets for note in s.notes)),
    )


def _same(sets: list[Samples], what: str, describe: Any) -> None:
    kinds = [describe(part) for part in sets]
    for k, kind in enumerate(kinds):
        if kind != kinds[0]:
            raise ValueError(
                f"samples that differ in their {what} cannot be joined: set 1 has "
                f"{kinds[0]} and set {k + 1} has {kind}"
            )


def _kind_of_coordinates(samples: Samples) -> str:
    return "the sky" if samples.on_sky else f"{len(samples.coordinates)} flat axes"


def _kind_of_spectral(samples: Samples) -> str:
    if samples.spectral is None:
        return "none" if samples.spectral_axis is None else "shared channels"
    air = " in air" if samples.in_air else ""
    return f"one{air} for each sample, in the frame {samples.specsys or 'unknown'}"


def _channels(samples: Samples) -> tuple[u.Quantity, tuple[str, ...]]:
    """The coordinates of the shared channels, and their type and standard of rest."""
    axis = samples.spectral_axis
    if not isinstance(axis, WCS):
        return axis, ("", "")
    numbers = axis.pixel_to_world_values(np.arange(samples.values.shape[1]))
    unit = u.Unit(axis.world_axis_units[0])
    return numbers << unit, (axis.wcs.ctype[0][:4], axis.wcs.specsys)


def _share_channels(sets: list[Samples]) -> bool:
    if any(part.spectral_axis is None for part in sets):
        return False
    _same(sets, "type of channels or standard of rest", lambda s: _channels(s)[1])
    first, *others = (_channels(part)[0] for part in sets)
    allowed = 1e-3 * np.ptp(first) / len(first)
    return all(
        other.shape == first.shape
        and other.unit.is_equivalent(first.unit)
        and np.all(abs(other - first) <= allowed)
        for other in others
    )


def _spread(samples: Samples) -> Samples:
    channels, (kind, specsys) = _channels(samples)
    axis, rest = samples.spectral_axis, None
    if isinstance(axis, WCS) and (axis.wcs.restfrq or axis.wcs.restwav):
        rest = axis.wcs.restfrq * u.Hz if axis.wcs.restfrq else axis.wcs.restwav * u.m
    return spread_channels(samples, channels[None], kind, rest, specsys or None)


def _beside_values(sets: list[Samples], items: list[Any]) -> list[Any]:
    """Errors or masks in one shape: for each channel if any of them is."""
    each_channel = any(np.ndim(item) > 1 for item in items)
    return [
        like_values(item, s.values if each_channel else np.empty(len(s), bool))
        for item, s in zip(items, sets, strict=True)
    ]


def _concatenate(items: list[Any], name: str) -> Any:
    parts = [take_apart(item, name) for item in items]
    unit = parts[0].unit
    arrays = [
        convert(part.data, part.unit, unit, f"{name} of set {k + 1}", "that of set 1")
        for k, part in enumerate(parts)
    ]
    return with_unit(np.concatenate(arrays), unit)


def _coordinates(sets: list[Samples]) -> Any:
    if not sets[0].on_sky:
        axes = zip(*(part.coordinates for part in sets), strict=True)
        return tuple(_concatenate(list(axis), "a coordinate") for axis in axes)
    frame = sets[0].coordinates.frame.replicate_without_data()
    directions = [
        in_frame(part.coordinates, frame).represent_as(UnitSphericalRepresentation)
        for part in sets
    ]
    lon = np.concatenate([direction.lon.deg for direction in directions]) << u.deg
    lat = np.concatenate([direction.lat.deg for direction in directions]) << u.deg
    return sky_positions(lon, lat, frame)


def _spectral(sets: list[Samples]) -> u.Quantity:
    first = sets[0].spectral
    if first.unit.is_equivalent(u.m / u.s):
        _same(
            sets,
            "velocity conventions",
            lambda s: getattr(s.spectral, "doppler_convention", None),
        )
    joined = np.concatenate(
        [part.spectral.to_value(first.unit, u.spectral()) for part in sets]
    )
    rest = getattr(first, "doppler_rest", None)
    rests = [getattr(part.spectral, "doppler_rest", None) for part in sets]
    if not all(other is not None and other == rest for other in rests):
        rest = None
    convention = getattr(first, "doppler_convention", None)
    if convention is None:
        return joined << first.unit
    return SpectralCoord(
        joined << first.unit, doppler_rest=rest, doppler_convention=convention
    )


def _largest(sizes: list[Any]) -> Any:
    if all(
        size is not None and size.unit.is_equivalent(sizes[0].unit) for size in sizes
    ):
        return max(sizes)
    return None
