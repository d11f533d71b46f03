"""Where an image's pixels are, and how large."""

import re
from typing import Any, NamedTuple

import numpy as np
from astropy import units as u
from astropy.coordinates import SkyCoord
from astropy.io import fits
from astropy.wcs import WCS
from astropy.wcs.wcsapi import HighLevelWCSWrapper
from numpy.typing import NDArray

from ..._coordinates.frames import frame_of_wcs
from ..._inputs import with_unit
from .._frames import sky_positions
from .._opening import parsing
from .._units import parse_unit

_SIP = re.compile(r"[AB]P?_(ORDER|DMAX|\d+_\d+)")


class SplitWCS(NamedTuple):
    """A cube's WCS in two parts, since astropy applies SIP to two axes only."""

    sky: WCS
    linear: WCS


def header_wcs(
    header: fits.Header, hdus: fits.HDUList | None, axes: int
) -> WCS | SplitWCS:
    """The full WCS of an image, with any look-up tables from its file."""
    with parsing("WCS"):
        if axes > 2 and "A_ORDER" in header:
            linear = fits.Header(
                c for c in header.cards if not _SIP.fullmatch(c.keyword)
            )
            return SplitWCS(WCS(header, hdus, naxis=2), WCS(linear, hdus))
        wcs = WCS(header, hdus)
        wcs.wcs.set()
        # A moment map often keeps the keywords of axes that it no longer has.
        return wcs.sub(axes) if wcs.naxis > axes else wcs


def _sky_world_axes(wcs: Any) -> NDArray[np.bool_]:
    if isinstance(wcs, WCS):
        wcs.wcs.set()
        return np.isin(np.arange(wcs.naxis), (wcs.wcs.lng, wcs.wcs.lat))
    classes = wcs.world_axis_object_classes
    keys = (component[0] for component in wcs.world_axis_object_components)
    return np.array([classes[key][0] is SkyCoord for key in keys])


class PixelGeometry:
    """The geometry of an array with a WCS. Axes are numbered as in the array."""

    def __init__(self, wcs: Any, shape: tuple[int, ...]) -> None:
        self._sip = wcs.sky if isinstance(wcs, SplitWCS) else None
        wcs = wcs.linear if isinstance(wcs, SplitWCS) else wcs
        self._wcs = getattr(wcs, "low_level_wcs", wcs)
        self.shape = shape
        self.sky_axes: tuple[int, ...] = ()
        if wcs is None:
            return
        if self._wcs.pixel_n_dim != len(shape):
            raise ValueError(
                f"the WCS has {self._wcs.pixel_n_dim} axes, but the image has "
                f"{len(shape)}"
            )
        self._is_sky = _sky_world_axes(self._wcs)
        self._depends = np.asarray(self._wcs.axis_correlation_matrix)[:, ::-1]
        if self._is_sky.any():
            self.sky_axes = self._axes_of(self._is_sky)
        if len(self.sky_axes) == 1:
            self.sky_axes = ()
        self._plane_axes = self.sky_axes[-2:]

    def _axes_of(self, world: Any) -> tuple[int, ...]:
        return tuple(np.flatnonzero(self._depends[world].any(axis=0)).tolist())

    def _indices(self, axes: tuple[int, ...]) -> list[Any]:
        """Flat pixel coordinates over these axes, with the others at 0."""
        sizes = [n if k in axes else 1 for k, n in enumerate(self.shape)]
        return list(np.indices(sizes, dtype=float).reshape(len(sizes), -1))

    def _sky_at(self, indices: list[Any]) -> SkyCoord:
        wcs = self._wcs
        if self._sip is not None:
            wcs, indices = self._sip, indices[-2:]
        if isinstance(wcs, WCS):
            # astropy's own pixel_to_world takes ecliptic axes for equatorial ones.
            with parsing("WCS"):
                world = wcs.pixel_to_world_values(*indices[::-1])
            lon, lat = (world[k] << u.deg for k in (wcs.wcs.lng, wcs.wcs.lat))
            return sky_positions(lon, lat, frame_of_wcs(wcs))
        world = HighLevelWCSWrapper(wcs).pixel_to_world(*indices[::-1])
        found = world if isinstance(world, list | tuple) else [world]
        return next(item for item in found if isinstance(item, SkyCoord))

    def sky(self) -> SkyCoord:
        """The position of each pixel of the sky axes, the last axis fastest."""
        return self._sky_at(self._indices(self.sky_axes))

    def areas(self, middle_only: bool = False) -> u.Quantity:
        """The solid angle of each such pixel, distortion included."""
        indices = self._indices(() if middle_only else self.sky_axes)
        if middle_only:
            indices = [
                index + n // 2 for index, n in zip(indices, self.shape, strict=True)
            ]
        one, other = self._sides(indices)
        return (np.linalg.norm(np.cross(one, other), axis=-1) * u.sr).to(u.arcsec**2)

    def _sides(self, indices: list[Any]) -> list[NDArray[Any]]:
        """The two sides of some pixels, as vectors in radians."""
        sides = []
        step = 0.01  # small enough for the curvature of an all-sky map not to count
        for axis in self._plane_axes:
            ends = []
            for shift in (-step, step):
                moved = [x + shift * (k == axis) for k, x in enumerate(indices)]
                ends.append(self._sky_at(moved).cartesian.xyz.value.T)
            sides.append((ends[1] - ends[0]) / (2 * step))
        return sides

    def longest_side(self) -> u.Quantity | None:
        """The longest side of any pixel, from a lattice of them."""
        along = [
            np.linspace(0, n - 1, min(n, 17)) if k in self._plane_axes else np.zeros(1)
            for k, n in enumerate(self.shape)
        ]
        lattice = [x.ravel() for x in np.meshgrid(*along, indexing="ij")]
        lengths = np.linalg.norm(self._sides(lattice), axis=-1).max(axis=0)
        lengths = lengths[lengths > 0]
        if not len(lengths):
            return None
        # At the rim of a whole-sky projection a side can be of any length.
        longest = min(lengths.max(), 2 * np.median(lengths))
        return (longest * u.rad).to(u.arcsec)

    def extent_along(self, coordinate: Any) -> Any:
        """The largest step in a flat coordinate from a pixel to its neighbour."""
        image = coordinate.reshape(self.shape)
        long = (k for k, n in enumerate(self.shape) if n > 1)
        return max(np.nanmax(abs(np.diff(image, axis=k))) for k in long)

    def third_world_axis(self) -> int | None:
        """The world axis, off the sky, along which the pixels differ."""
        found = [
            int(world)
            for world in np.flatnonzero(~self._is_sky)
            if any(self.shape[axis] > 1 for axis in self._axes_of([world]))
        ]
        if len(found) > 1:
            raise ValueError(
                f"the image has shape {self.shape}, with more than one axis beside "
                "the sky; slice it to a cube and pass that"
            )
        return found[0] if found else None

    def is_separable(self, world: int) -> bool:
        """Whether every position shares one list of channels."""
        axes = self._axes_of([world])
        return len(axes) == 1 and axes[0] not in self.sky_axes

    def is_in_air(self, world: int) -> bool:
        return isinstance(self._wcs, WCS) and self._wcs.wcs.ctype[world][:4] == "AWAV"

    def channels(self, world: int) -> Any:
        """The shared channels: a one-axis WCS if possible, or else a Quantity."""
        if isinstance(self._wcs, WCS) and not self._wcs.wcs.ctype[world].endswith(
            "TAB"
        ):
            with parsing("WCS"):
                return self._wcs.sub([world + 1])
        return self._world(self._axes_of([world]))[world]

    def every_pixel(self) -> list[Any]:
        """Each world coordinate of every pixel."""
        return self._world(tuple(range(len(self.shape))))

    def _world(self, axes: tuple[int, ...]) -> list[Any]:
        with parsing("WCS"):
            world = self._wcs.pixel_to_world_values(*self._indices(axes)[::-1])
        world = [world] if self._wcs.world_n_dim == 1 else world
        units = map(parse_unit, self._wcs.world_axis_units)
        return [with_unit(x, unit) for x, unit in zip(world, units, strict=True)]

    def flat(self) -> tuple[tuple[NDArray[Any], ...], str]:
        """Flat coordinates of every pixel, x first, and what they are."""
        long = tuple(k for k, n in enumerate(self.shape) if n > 1)
        plain = isinstance(self._wcs, WCS) and not (
            any(self._wcs.wcs.ctype) or self._wcs.wcs.crpix.any()
        )
        if self._wcs is None or self.sky_axes or plain:
            indices = self._indices(long)
            return tuple(indices[k] for k in long[::-1]), "pixel indices from 0"
        varying = self._depends[:, list(long)].any(axis=1)
        world = self.every_pixel()
        return tuple(world[k] for k in np.flatnonzero(varying)), "its linear WCS"
