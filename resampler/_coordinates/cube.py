"""The WCS of a cube, from those of the sky and of the channels."""

import re
from typing import Any

import numpy as np
from astropy.io import fits
from astropy.wcs import WCS
from astropy.wcs.wcsapi import BaseLowLevelWCS, HighLevelWCSWrapper

from .fits_wcs import as_fits_wcs, wcs_cards

_OF_THE_SKY = ("WCSAXES", "RADESYS", "EQUINOX", "LONPOLE", "LATPOLE")
_OF_THE_SPECTRUM = re.compile(r"REST(FRQ|WAV)|SPECSYS|SSYS...|VEL.*|ZSOURCE")


def add_axis(sky: Any, channels: WCS) -> Any:
    """The WCS of a cube, as a FITS WCS wherever FITS can express it."""
    plane = as_fits_wcs(sky)
    # astropy applies distortions to a WCS of two axes only.
    if plane is None or plane.has_distortion:
        return HighLevelWCSWrapper(
            CubeWCS(getattr(sky, "low_level_wcs", sky), channels)
        )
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


class CubeWCS(BaseLowLevelWCS):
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
