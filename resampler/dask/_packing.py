"""A WCS pickled exactly. Threads cannot share one, so each task opens it."""

import io
from typing import Any

import cloudpickle
from astropy.io import fits
from astropy.wcs import WCS

from .._coordinates.fits_wcs import wcs_cards


def pack(item: Any) -> bytes:
    """A pickle of a WCS, or of what holds one, for `pickle.loads`."""
    buffer = io.BytesIO()
    _ExactPickler(buffer).dump(item)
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
