"""Where the channels of spectra go in a cube, and the WCS that describes them."""

import re
from typing import Any

import numpy as np
from astropy import units as u
from astropy.io import fits
from astropy.wcs import WCS
from astropy.wcs.wcsapi import BaseLowLevelWCS, HighLevelWCSWrapper

from .._result.data import FitData, outputs_held
from .._result.world import as_fits_wcs, wcs_cards
from .image import Image
from .spectral import convert, of_wcs_axis

_OF_THE_SKY = ("WCSAXES", "RADESYS", "EQUINOX", "LONPOLE", "LATPOLE")
_OF_THE_SPECTRUM = re.compile(r"REST(FRQ|WAV)|SPECSYS|SSYS...|VEL.*|ZSOURCE")


def check_channels(
    image: Image, fitted: tuple[int, ...], channels: tuple[int, ...]
) -> list[int]:
    """The image's array axes that the fit does not span; channels must fill them."""
    axes = [k for k, length in enumerate(image.shape) if length != fitted[k]]
    lengths = tuple(image.shape[k] for k in axes)
    if axes and lengths != channels[-len(axes) :]:
        raise ValueError(
            f"wcs has axes of lengths {lengths} besides those fitted, but the values "
            f"have {channels or 'no'} channels. Use wcs.celestial for a map, or give "
            "each sample a coordinate with spectral= to fit along a spectral axis"
        )
    return axes


def place_channels(fit: FitData, axes: list[int], n_channel_axes: int) -> None:
    """Move the last channel axes of a fit's arrays onto these axes of its image."""
    first = n_channel_axes - len(axes)
    for name in outputs_held(fit) if axes else ():
        array = getattr(fit, name)
        for k, axis in enumerate(axes):
            array = array.swapaxes(first + k, n_channel_axes + axis)
        setattr(fit, name, array.squeeze(tuple(range(first, n_channel_axes))))


def with_channel_axis(image: Image, axes: list[int], channels: WCS, count: int) -> Any:
    """The image's WCS with an axis for ``count`` channels; it may have it already."""
    theirs = image.third_axis()
    if theirs is None and not axes:
        cube = add_axis(image.wcs, channels)
        if isinstance(cube, WCS):
            cube.array_shape = count, *image.shape
        return cube
    values = channels.pixel_to_world_values(np.arange(count))
    ours = of_wcs_axis(values, u.Unit(channels.world_axis_units[0]), channels, 0)
    if theirs is not None and theirs.values.size == count:
        apart = convert(theirs, ours, None, "the third axis of wcs").ravel() - values
        width = np.abs(np.diff(values)).min() if count > 1 else abs(values[0]) * 1e-6
        if np.all(np.abs(apart) <= 1e-3 * width):
            return image.wcs
    raise ValueError(
        "the third axis of wcs is not spectral_axis, and shared channels are not "
        "resampled. Use wcs.celestial to keep the channels as they are, or give each "
        "sample a coordinate with spectral= to fit along the axis"
    )


def add_axis(sky: Any, channels: WCS) -> Any:
    """The WCS of a cube, as a FITS WCS wherever FITS can express it."""
    plane = as_fits_wcs(sky)
    # astropy applies distortions to a WCS of two axes only.
    if plane is None or plane.has_distortion:
        return HighLevelWCSWrapper(_Cube(getattr(sky, "low_level_wcs", sky), channels))
    header, _ = wcs_cards(plane)
    cards, tables = wcs_cards(channels)
    header["WCSAXES"] = new = plane.naxis + 1
    for key, value in cards.items():
        if key == "PC1_1":
            header[f"PC{new}_{new}"] = value
        elif match := re.fullmatch(r"(C[A-Z]{4}|P[VS])1(_\d+)?", key):
            # The card's own text, because astropy would write fewer digits.
            name = f"{match[1]}{new}{match[2] or ''}"
            header.append(fits.Card.fromstring(f"{name:8}{cards.cards[key].image[8:]}"))
        elif _OF_THE_SPECTRUM.fullmatch(key):
            header[key] = value
        elif key not in _OF_THE_SKY:
            header.setdefault(key, value)
    return WCS(header, fits.HDUList([fits.PrimaryHDU(), *tables]), fix=False)


class _Cube(BaseLowLevelWCS):
    """Two independent low-level WCSs side by side, the second with one axis."""

    def __init__(self, sky: Any, channels: WCS) -> None:
        self._sky, self._channels = sky, channels

    def _both(self, name: str) -> list[Any]:
        return [*getattr(self._sky, name), *getattr(self._channels, name)]

    pixel_n_dim = property(lambda self: self._sky.pixel_n_dim + 1)
    world_n_dim = property(lambda self: self._sky.world_n_dim + 1)
    world_axis_units = property(lambda self: self._both("world_axis_units"))
    world_axis_physical_types = property(
        lambda self: self._both("world_axis_physical_types")
    )
    world_axis_object_components = property(
        lambda self: self._both("world_axis_object_components")
    )

    @property
    def world_axis_object_classes(self) -> dict[str, Any]:
        sky, channels = self._sky, self._channels
        return {**sky.world_axis_object_classes, **channels.world_axis_object_classes}

    @property
    def axis_correlation_matrix(self) -> Any:
        matrix = np.pad(self._sky.axis_correlation_matrix, (0, 1))
        matrix[-1, -1] = True
        return matrix

    def pixel_to_world_values(self, *pixels: Any) -> tuple[Any, ...]:
        *plane, channel = np.broadcast_arrays(*pixels)
        sky = self._sky.pixel_to_world_values(*plane)
        return *sky, self._channels.pixel_to_world_values(channel)

    def world_to_pixel_values(self, *world: Any) -> tuple[Any, ...]:
        *sky, coordinate = np.broadcast_arrays(*world)
        plane = self._sky.world_to_pixel_values(*sky)
        return *plane, self._channels.world_to_pixel_values(coordinate)
