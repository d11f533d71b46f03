"""One tile of a grid or an image: the box that holds its points, and its fit."""

import io
import pickle
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import cloudpickle
import numpy as np
from astropy.io import fits
from astropy.wcs import WCS

from .._polynomial.base import Target
from .._result.world import wcs_cards
from .._sky.frames import unit_vectors
from .._sky.image import Image
from ._routing import Box, Floats, turned
from ._space import Sky

Tile = tuple[slice, ...]


@dataclass(frozen=True)
class GridTiles:
    """``given`` are the axes as `on_grid` takes them; ``axes``, their plain numbers."""

    given: Sequence[Any]
    axes: Sequence[Floats]
    period: Sequence[float | None]

    def box(self, tile: Tile) -> Box | None:
        ends = []
        for axis, cut, period in zip(self.axes, tile[::-1], self.period, strict=True):
            along = axis[cut][np.isfinite(axis[cut])]
            if not along.size:
                return None
            if period is not None:
                along = along % period
                along -= period * np.cumsum(np.rint(np.diff(along, 1, 0, 0) / period))
            ends.append((along.min(), along.max()))
        return Box(*np.transpose(ends))

    def target(self, resampler: Any, tile: Tile) -> Target:
        axes = tuple(
            axis[cut] for axis, cut in zip(self.given, tile[::-1], strict=True)
        )
        target: Target = resampler._grid(axes)
        return target


class Cutout(Image):
    """Part of an image, whose pixels keep the coordinates they have in the whole."""

    def __init__(self, wcs: Any, shape: tuple[int, ...], tile: Tile) -> None:
        super().__init__(wcs, shape)
        self.shape = tuple(cut.stop - cut.start for cut in tile)
        self._corner = [cut.start for cut in tile[::-1]]

    def _pixels(self, world: list[int]) -> tuple[Floats, ...]:
        return tuple(map(np.add, super()._pixels(world), self._corner))


class ImageTiles:
    """Each task makes its own WCS, since threads cannot share one."""

    def __init__(self, image: Image, space: Sky) -> None:
        self._wcs, self._shape, self._space = pack_wcs(image.wcs), image.shape, space

    def _cutout(self, tile: Tile) -> Cutout:
        return Cutout(pickle.loads(self._wcs), self._shape, tile)

    def box(self, tile: Tile) -> Box | None:
        image = self._cutout(tile)
        _, lon, lat = image.sky()
        vectors = unit_vectors(lon.ravel(), lat.ravel()).reshape(3, *lon.shape)
        on_sky = vectors[:, np.isfinite(vectors).all(axis=0)]
        if not on_sky.size:
            return None
        # Any rotation gives a true bound; one along the tile's rows gives a tight one.
        steps = np.diff(vectors, axis=1 + int(np.argmax(vectors.shape[1:])))
        leading = [on_sky.mean(axis=1), np.nansum(steps.reshape(3, -1), axis=1)]
        turn = np.linalg.qr(np.transpose(leading), "complete").Q.T
        columns = turned(turn, list(on_sky))
        if self._space.spectral is not None and (third := image.third_axis()):
            depth = self._space.depth(third)
            columns.append(depth[np.isfinite(depth)])
            if not columns[-1].size:
                return None
        low, high = np.transpose([(each.min(), each.max()) for each in columns])
        return Box(low, high, turn)

    def target(self, resampler: Any, tile: Tile) -> Target:
        target: Target = resampler._image_target(self._cutout(tile))
        return target


def pack_wcs(wcs: Any) -> bytes:
    """A pickle of any WCS, for `pickle.loads`."""
    buffer = io.BytesIO()
    _ExactPickler(buffer).dump(wcs)
    return buffer.getvalue()


class _ExactPickler(cloudpickle.Pickler):
    """astropy's own pickle of a FITS WCS keeps 14 digits, and no lookup tables."""

    def reducer_override(self, item: Any) -> Any:
        if not isinstance(item, WCS):
            return super().reducer_override(item)
        header, tables = wcs_cards(item)
        buffer = io.BytesIO()
        fits.HDUList([fits.PrimaryHDU(header=header), *tables]).writeto(buffer)
        return _from_fits, (buffer.getvalue(), item.pixel_shape)


def _from_fits(content: bytes, pixel_shape: Any) -> WCS:
    hdus = fits.HDUList.fromstring(content)
    header = hdus[0].header
    header["NAXIS"] = header["WCSAXES"]  # or astropy warns that they differ
    wcs = WCS(header, hdus, fix=False)
    wcs.pixel_shape = pixel_shape
    return wcs


Tiles = GridTiles | ImageTiles
