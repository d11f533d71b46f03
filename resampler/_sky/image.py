"""The pixels of a WCS as points on the sky."""

import warnings
from numbers import Integral
from typing import Any

import numpy as np
from astropy import units as u
from astropy.coordinates import SkyCoord
from astropy.io import fits
from astropy.wcs import WCS, FITSFixedWarning
from astropy.wcs.wcsapi import BaseHighLevelWCS, BaseLowLevelWCS, HighLevelWCSWrapper

from .._memory import check_fits
from .._result.world import as_fits_wcs
from .frames import Floats, angles, frame_of_wcs
from .spectral import Spectral, of_wcs_axis


class Image:
    """A WCS and the shape of its image.

    Attributes
    ----------
    wcs
        What the fit keeps: a copy of a FITS WCS, or else the caller's object.
    """

    def __init__(self, wcs: Any, shape: Any) -> None:
        if hasattr(wcs, "uncertainty"):  # NDData
            wcs, shape = wcs.wcs, wcs.data.shape if shape is None else shape
        self.wcs = _as_wcs(wcs)
        given = getattr(self.wcs, "low_level_wcs", self.wcs)
        self.shape = _checked_shape(shape, given)
        if isinstance(self.wcs, WCS):
            self.wcs.array_shape = self.shape
        self._low = low = as_fits_wcs(given) or given
        if isinstance(low, WCS):
            low.wcs.set()
            self._sky = [low.wcs.lng, low.wcs.lat] if low.has_celestial else []
        else:
            self._sky = _skycoord_axes(low)
        if len(self._sky) != 2:
            raise ValueError(
                "wcs must have a longitude and a latitude, but its axes are "
                f"{low.world_axis_physical_types}; for flat coordinates use "
                "PolynomialResampler"
            )

    def _pixels(self, world: list[int]) -> tuple[Floats, ...]:
        """Pixel coordinates, with length 1 on the axes that do not matter."""
        varies = self._low.axis_correlation_matrix[world].any(axis=0)[::-1]
        shape = np.where(varies, self.shape, 1).tolist()
        size = float(np.prod(shape, dtype=float))
        check_fits(
            64 * size, f"the coordinates of {size:.3g} pixels", "use larger pixels"
        )
        return tuple(np.indices(shape, np.float64)[::-1])

    def sky(self) -> tuple[Any, Floats, Floats]:
        """The frame, longitude and latitude in radians; they broadcast to shape."""
        pixels = self._pixels(self._sky)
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

    def third_axis(self) -> Spectral | None:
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
