"""A FITS image with its uncertainty and mask: read whole, and written on new pixels."""

import re
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from astropy.io import fits
from astropy.nddata import (
    InverseVariance,
    NDData,
    StdDevUncertainty,
    VarianceUncertainty,
)

from .._regular.grid import Grid
from .._regular.header import describes_pixels, moved_header
from .._warnings import warn
from ..io import _files, _hdus, _names

_UNCERTAINTIES = {
    "error": StdDevUncertainty,
    "variance": VarianceUncertainty,
    "weight": InverseVariance,
}
_LOOKUP_TABLES = ("WCSDVARR", "D2IMARR")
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
        with _files.parsing("FITS WCS"):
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
        path, bracketed = _files.locate(name)
        with _files.opened_fits(path) as hdus:
            if (key := key or bracketed) is None:
                hdu = _hdus.only_image(hdus, _hdus.science_images(hdus), "--hdu")
            else:
                hdu = _hdus.select(hdus, key)
            return _read(hdus, hdu)
    except ValueError as error:
        raise ValueError(f"{name}: {error}") from None


def _read(hdus: fits.HDUList, hdu: Any) -> ImageFile:
    if not _hdus.is_image(hdu):
        raise ValueError(f"{_hdus.label(hdus, hdu)} holds no image")
    beside = [
        other
        for other in hdus
        if other is not hdu
        and _hdus.is_image(other)
        and (other.shape, max(other.ver, 1)) == (hdu.shape, max(hdu.ver, 1))
    ]
    noise = next((other for other in beside if _uncertainty_kind(other)), None)
    flags = [other for other in beside if _names.key(other.name) in _names.FLAGS]
    used = [hdu, *([] if noise is None else [noise]), *flags]
    named = [*_LOOKUP_TABLES, *hdu.header["PS*_0*"].values()]  # PSi_0 is for -TAB
    with _files.parsing("FITS image"):
        image = NDData(
            _floats(hdu),
            mask=np.any([plane.data != 0 for plane in flags], 0) if flags else None,
            uncertainty=noise and _uncertainty_kind(noise)(_floats(noise), copy=False),
        )
        tables = [other.copy() for other in hdus if other.name in named]
        header = _header(hdus, hdu)
    left = [
        _hdus.label(hdus, other)
        for other in hdus
        if other not in used and other.size and other.name not in named
    ]
    if left:
        warn(f"not carried to the output: {', '.join(left)}")
    return ImageFile(
        image,
        header,
        fits.HDUList([fits.PrimaryHDU(), *tables]),
        noise and noise.header.get("BUNIT"),
        [_hdus.label(hdus, other) for other in used],
    )


def _uncertainty_kind(hdu: Any) -> Any:
    """The class of uncertainty that an HDU holds, or None."""
    for kind in _UNCERTAINTIES.values():
        if hdu.header.get("UTYPE") == kind.__name__:
            return kind
    if _names.key(hdu.name) in _names.PLAIN_WEIGHTS:  # their scale is unknown
        return None
    return _UNCERTAINTIES.get(_names.noise_kind(hdu.name) or "")


def _floats(hdu: Any) -> np.ndarray:
    """A copy of the pixels. Whole numbers would be rounded and clipped."""
    header, data = hdu.header.copy(), hdu.data
    floats = data.astype(np.result_type(data.dtype, np.float32))
    if data.dtype.kind in "iu" and "BLANK" in header:  # astropy leaves these unmarked
        floats[data == header["BLANK"] + int(header.get("BZERO", 0))] = np.nan
    return floats


def _header(hdus: fits.HDUList, hdu: Any) -> fits.Header:
    """The image's cards, and those of an empty primary HDU on the observation."""
    header = _hdus.full_header(hdus, hdu)
    if not hdus[0].size:
        cards = hdus[0].header.copy(strip=True).cards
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
