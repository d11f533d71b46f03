"""A FITS image with its uncertainty and mask: read whole, and written on new pixels."""

import re
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from astropy.io import fits
from astropy.nddata import NDData

from .._regular.grid import Grid
from .._regular.header import describes_pixels, moved_header
from .._warnings import warn
from ..io._hdus import label
from ..io._images.fits_image import (
    LOOKUP_TABLES,
    FitsImage,
    UncertaintyHDU,
    covers,
    hdu_plane,
    opened_image,
)
from ..io._names import is_plain_weight
from ..io._opening import parsing

# How the old file stored its pixels, and under which name.
_STORAGE_CARD = re.compile(r"BLANK|BSCALE|BZERO|EXT(NAME|VER|LEVEL)|INHERIT|NEXTEND")
_FRAME_CARDS = ("RADESYS", "RADECSYS", "EQUINOX", "EPOCH", "BUNIT")


class ImageFile(NamedTuple):
    image: NDData
    header: fits.Header
    lookup_tables: fits.HDUList
    uncertainty_unit: str | None
    used: list[str]

    def with_pixels(self, result: NDData, grids: Sequence[Grid]) -> fits.HDUList:
        """The file to write, laid out as CCDData reads it."""
        with parsing("FITS WCS"):
            header, tables = moved_header(self.header, grids, self.lookup_tables)
        hdus = fits.HDUList([fits.PrimaryHDU(result.data, header)])
        if result.uncertainty is not None:
            hdus.append(fits.ImageHDU(result.uncertainty.array, name="UNCERT"))
            hdus[-1].header["UTYPE"] = type(result.uncertainty).__name__
            if self.uncertainty_unit:
                hdus[-1].header["BUNIT"] = self.uncertainty_unit
        if result.mask is not None:
            hdus.append(fits.ImageHDU(result.mask.astype(np.uint8), name="MASK"))
        return fits.HDUList([*hdus, *tables])


def read_image(name: str, key: str | None) -> ImageFile:
    try:
        with opened_image(name, key, "--hdu") as file:
            return _read(file)
    except ValueError as error:
        raise ValueError(f"{name}: {error}") from None


def _read(file: FitsImage) -> ImageFile:
    hdus, hdu = file.hdus, file.hdu
    # No option chooses here, so what does not suit is left behind and not refused.
    noises = [n for n in file.uncertainties() if covers(n.hdu.shape, hdu.shape)][:1]
    flags = [other for other in file.flags() if covers(other.shape, hdu.shape)]
    used = [hdu, *(noise.hdu for noise in noises), *flags]
    named = [*LOOKUP_TABLES, *hdu.header["PS*_0*"].values()]  # PSi_0 is for -TAB
    bad = [_floats(other, hdu.shape) != 0 for other in flags]
    image = NDData(
        _floats(hdu, hdu.shape),
        mask=np.any(bad, 0) if bad else None,
        uncertainty=_uncertainty(noises[0], hdu.shape) if noises else None,
    )
    with parsing("FITS image"):
        tables = [other.copy() for other in hdus if other.name in named]
        header = _header(file)
    left = [
        label(hdus, other)
        for other in hdus
        if other not in used and other.size and other.name not in named
    ]
    if left:
        warn(f"not carried to the output: {', '.join(left)}")
    return ImageFile(
        image,
        header,
        fits.HDUList([fits.PrimaryHDU(), *tables]),
        noises[0].hdu.header.get("BUNIT") if noises else None,
        [label(hdus, other) for other in used],
    )


def _floats(hdu: Any, shape: tuple[int, ...]) -> np.ndarray:
    """A copy of the pixels. Whole numbers would be rounded and clipped."""
    data = hdu_plane(hdu, hdu.name).broadcast_to(shape).data
    return data.astype(np.result_type(hdu.data.dtype, np.float32), order="C")


def _uncertainty(noise: UncertaintyHDU, shape: tuple[int, ...]) -> Any:
    data, name = _floats(noise.hdu, shape), noise.hdu.name
    if is_plain_weight(name):
        warn(f"assumed that {name} is an inverse variance")
        data[data < 0] = 0  # which marks a bad pixel
    return noise.kind.nddata_class(data, copy=False)


def _header(file: FitsImage) -> fits.Header:
    """The image's cards, and those of an empty primary HDU on the observation."""
    header, primary = file.header(), file.hdus[0]
    if not primary.size:
        cards = primary.header.copy(strip=True).cards
        header.extend(
            [
                card
                for card in cards
                if card.keyword not in _FRAME_CARDS
                and not describes_pixels(card.keyword)
            ],
            unique=True,
        )
    for key in filter(_STORAGE_CARD.fullmatch, set(header)):
        header.remove(key, remove_all=True)
    return header
