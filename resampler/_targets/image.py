"""The pixels of a WCS as a target."""

import warnings
from functools import cached_property
from numbers import Integral
from typing import Any, Self

import numpy as np
from astropy import units as u
from astropy.coordinates import SkyCoord, angular_separation
from astropy.io import fits
from astropy.wcs import WCS, FITSFixedWarning
from astropy.wcs.utils import proj_plane_pixel_scales
from astropy.wcs.wcsapi import (
    BaseHighLevelWCS,
    BaseLowLevelWCS,
    HighLevelWCSWrapper,
    SlicedLowLevelWCS,
)

from .._coordinates.cube import add_axis
from .._coordinates.fits_wcs import as_fits_wcs
from .._coordinates.frames import Floats, angles, frame_of_wcs
from .._coordinates.spectral import Spectral, convert, of_wcs_axis
from .._memory import check_fits
from .base import FEWEST_PIXELS, Shape, SkyPoints, Stored, Target, Tile, View

# A FITS WCS answers in SI units, which few would label a spectrum with.
_SPECTRAL_UNITS = {
    "velocity": [u.km / u.s],
    "frequency": [u.Hz, u.MHz, u.GHz],
    "wavelength": [u.nm, u.um, u.mm, u.m],
}


class WcsImage(Target):
    """A WCS and the shape of its image, which may start at the pixel ``corner``."""

    field = "wcs"

    def __init__(self, wcs: Any, shape: Shape, corner: Shape | None = None) -> None:
        self.wcs, self.shape = wcs, shape
        self._corner = corner or (0,) * len(shape)

    @classmethod
    def checked(cls, wcs: Any, shape: Any) -> Self:
        """From the user's WCS, Header, HDU or NDData. A FITS WCS is copied."""
        if hasattr(wcs, "uncertainty"):  # NDData
            wcs, shape = wcs.wcs, wcs.data.shape if shape is None else shape
        wcs = _as_wcs(wcs)
        image = cls(wcs, _checked_shape(shape, getattr(wcs, "low_level_wcs", wcs)))
        if isinstance(wcs, WCS):
            wcs.array_shape = image.shape
        if len(image._sky) != 2:
            raise ValueError(
                "wcs must have a longitude and a latitude, but its axes are "
                f"{image._low.world_axis_physical_types}; for flat coordinates use "
                "PolynomialResampler"
            )
        return image

    @classmethod
    def of_field(cls, held: Any, shape: Shape) -> Self:
        return cls(held, shape)

    @staticmethod
    def read(stored: Stored) -> Any:
        return stored.wcs()

    @cached_property
    def _low(self) -> Any:
        return as_fits_wcs(self.wcs) or getattr(self.wcs, "low_level_wcs", self.wcs)

    @cached_property
    def _sky(self) -> list[int]:
        """The world axes of the longitude and the latitude."""
        if not isinstance(low := self._low, WCS):
            return _skycoord_axes(low)
        low.wcs.set()
        return [low.wcs.lng, low.wcs.lat] if low.has_celestial else []

    def _pixels(self, world: list[int]) -> list[Floats]:
        """Pixel coordinates, with length 1 on the axes that do not matter."""
        varies = self._low.axis_correlation_matrix[world].any(axis=0)[::-1]
        shape = np.where(varies, self.shape, 1).tolist()
        size = float(np.prod(shape, dtype=float))
        check_fits(
            64 * size, f"the coordinates of {size:.3g} pixels", "use larger pixels"
        )
        pixels = np.indices(shape, np.float64)
        pixels += np.reshape(self._corner, (-1, *[1] * len(shape)))
        return list(pixels[::-1])

    def points(self, spectral: bool = False) -> SkyPoints:
        third = self._third_axis() if spectral else None
        if spectral and third is None:
            raise ValueError(
                "the samples have spectral coordinates, so wcs needs a spectral axis; "
                "optimal_wcs(coordinates, spectral=...) makes one"
            )
        found = self._angles(self._pixels(self._sky))
        return SkyPoints(*found, third, "the third axis of wcs")

    def _angles(self, pixels: list[Floats]) -> tuple[Any, Floats, Floats]:
        """The frame, and the longitudes and latitudes in radians."""
        if isinstance(self._low, WCS):
            frame = frame_of_wcs(self._low)
            world = self._low.pixel_to_world_values(*pixels)
            units = self._low.world_axis_units
            lon, lat = (u.Unit(units[k]).to(u.rad, world[k]) for k in self._sky)
            return frame, lon, lat
        objects = HighLevelWCSWrapper(self._low).pixel_to_world(*pixels)
        objects = objects if isinstance(objects, list | tuple) else [objects]
        positions = next(item for item in objects if isinstance(item, SkyCoord))
        lon, lat = (angle.reshape(pixels[0].shape) for angle in angles(positions))
        return positions.frame.replicate_without_data(), lon, lat

    def _third_axis(self) -> Spectral | None:
        """The spectral coordinate, or the only other; it broadcasts to shape."""
        low = self._low
        others = [k for k in range(low.world_n_dim) if k not in self._sky]
        kinds = [kind or "" for kind in low.world_axis_physical_types]
        spectral = [k for k in others if kinds[k].startswith(("em.", "spect."))]
        candidates = spectral or [k for k in others if "stokes" not in kinds[k]]
        if len(candidates) != 1:
            return None
        (axis,) = candidates
        values = np.asarray(low.pixel_to_world_values(*self._pixels([axis]))[axis])
        return of_wcs_axis(values, u.Unit(low.world_axis_units[axis]), low, axis)

    def tile(self, cuts: Tile) -> Self:
        corner = tuple(
            at + cut.start for at, cut in zip(self._corner, cuts, strict=True)
        )
        return type(self)(self.wcs, tuple(c.stop - c.start for c in cuts), corner)

    def pixel_size(self) -> list[Any]:
        return [self.longer_side()] * 2 if max(self.shape) >= FEWEST_PIXELS else []

    def longer_side(self) -> Any:
        """That of a pixel, as an angle."""
        if isinstance(self._low, WCS):
            return proj_plane_pixel_scales(self._low.celestial).max() * u.deg
        # The middle pixel, and then its neighbour along each axis.
        middle = np.add(self._corner, np.array(self.shape) // 2)[::-1, None]
        _, lon, lat = self._angles(
            list(middle + np.eye(len(middle), len(middle) + 1, 1))
        )
        side = np.max(angular_separation(lon[0], lat[0], lon[1:], lat[1:]))
        return np.degrees(side) * u.deg if np.isfinite(side) else None

    def channel_axes(self, fitted: Shape, channels: Shape) -> list[int]:
        axes = [k for k, length in enumerate(self.shape) if length != fitted[k]]
        lengths = tuple(self.shape[k] for k in axes)
        if axes and lengths != channels[-len(axes) :]:
            raise ValueError(
                f"wcs has axes of lengths {lengths} besides those fitted, but the "
                f"values have {channels or 'no'} channels. Use wcs.celestial for a "
                "map, or give each sample a coordinate with spectral= to fit along a "
                "spectral axis"
            )
        return axes

    def held(self, fitted: Shape, channels: Shape, channel_wcs: Any) -> Any:
        """The WCS, with an axis for the channels if it lacks that."""
        if channel_wcs is None:
            return self.wcs
        theirs, count = self._third_axis(), channels[-1]
        if theirs is None and not self.channel_axes(fitted, channels):
            cube = add_axis(self.wcs, channel_wcs)
            if isinstance(cube, WCS):
                cube.array_shape = count, *self.shape
            return cube
        values = channel_wcs.pixel_to_world_values(np.arange(count))
        ours = of_wcs_axis(
            values, u.Unit(channel_wcs.world_axis_units[0]), channel_wcs, 0
        )
        if theirs is not None and theirs.values.size == count:
            apart = (
                convert(theirs, ours, None, "the third axis of wcs").ravel() - values
            )
            width = (
                np.abs(np.diff(values)).min() if count > 1 else abs(values[0]) * 1e-6
            )
            if np.all(np.abs(apart) <= 1e-3 * width):
                return self.wcs
        raise ValueError(
            "the third axis of wcs is not spectral_axis, and shared channels are not "
            "resampled. Use wcs.celestial to keep the channels as they are, or give "
            "each sample a coordinate with spectral= to fit along the axis"
        )

    def describe(self) -> str:
        kinds = (kind or "unnamed" for kind in self._low.world_axis_physical_types)
        return f"on a WCS ({', '.join(kinds)})"

    def view(self, ndim: int) -> View:
        low = self._low
        on_sky = [(k or "").startswith("pos.") for k in low.world_axis_physical_types]
        sky = np.flatnonzero(low.axis_correlation_matrix[on_sky].any(axis=0)).tolist()
        sky = sky if len(sky) == 2 else [0, 1]
        if low.pixel_n_dim == 2:
            wcs = self.world()
        elif isinstance(low, WCS):
            wcs = low.sub([k + 1 for k in sky])
        else:
            cuts = [slice(None) if k in sky else 0 for k in range(low.pixel_n_dim)]
            wcs = SlicedLowLevelWCS(low, cuts[::-1])
        return View([ndim - 1 - k for k in sky[::-1]], wcs)

    def along(self, axis: int, length: int) -> tuple[Any, str] | None:
        low = self._low
        if axis >= low.pixel_n_dim:
            return None
        world = int(np.argmax(low.axis_correlation_matrix[:, axis]))
        pixels = np.zeros((low.pixel_n_dim, length))
        pixels[axis] = np.arange(length)
        values = low.pixel_to_world_values(*pixels)[world]
        values = u.Quantity(values, low.world_axis_units[world])
        for name, choices in _SPECTRAL_UNITS.items():
            if values.unit.is_equivalent(choices[0]):
                large = [unit for unit in choices if np.nanmax(abs(values)) >= 1 * unit]
                return values.to(large[-1] if large else choices[0]), name
        return values, low.world_axis_names[world] or f"axis {axis + 1}"

    def world(self) -> Any:
        return as_fits_wcs(self.wcs) or self.wcs


def _as_wcs(given: Any) -> Any:
    if isinstance(given, WCS):
        return given.deepcopy()
    if isinstance(given, BaseHighLevelWCS):
        return given
    if isinstance(given, BaseLowLevelWCS):
        return HighLevelWCSWrapper(given)
    header = getattr(given, "header", given)
    if not isinstance(header, fits.Header):
        raise ValueError(
            f"wcs is a {type(given).__name__}; it must be a WCS or a FITS Header. "
            "For the positions in a SkyCoord use at()"
        )
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", FITSFixedWarning)
        wcs = WCS(header)
    # Radio images often describe a frequency that the array has no axis for.
    lengths = [header.get(f"NAXIS{k + 1}") for k in range(wcs.naxis)]
    wcs.pixel_shape = [n or 1 for n in lengths] if all(lengths[:2]) else None
    return wcs


def _checked_shape(shape: Any, wcs: Any) -> tuple[int, ...]:
    if shape is None:
        shape = wcs.array_shape
        if shape is None or not all(shape):
            raise ValueError(
                "shape is None, and wcs does not say how large its image is; "
                "give shape=(ny, nx)"
            )
    lengths = list(shape) if np.iterable(shape) else []
    if len(lengths) != wcs.pixel_n_dim or not all(
        isinstance(length, Integral) and int(length) > 0 for length in lengths
    ):
        raise ValueError(
            f"shape is {shape!r}; it must be {wcs.pixel_n_dim} positive whole "
            "numbers, one for each axis of wcs, in the array's order: (..., ny, nx)"
        )
    return tuple(int(length) for length in lengths)


def _skycoord_axes(wcs: Any) -> list[int]:
    """The world axes that make up a SkyCoord."""
    keys = [
        key
        for key, (kind, *_) in wcs.world_axis_object_classes.items()
        if kind is SkyCoord or str(kind).endswith(".SkyCoord")
    ]
    parts = wcs.world_axis_object_components
    return [k for k, (key, *_) in enumerate(parts) if key in keys[:1]]
