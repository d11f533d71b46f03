"""A WCS with -TAB axes that can be copied and pickled."""

import io
from typing import Any

from astropy.io import fits
from astropy.wcs import WCS

from .fits_wcs import wcs_cards


class TabulatedWCS(WCS):
    """astropy's own WCS forgets, in a copy, where its tables came from."""

    def __reduce__(self) -> tuple[Any, ...]:
        return _from_file, _as_file(self)

    def __deepcopy__(self, memo: Any) -> WCS:
        return wcs_copy(self)


def wcs_copy(wcs: WCS) -> WCS:
    """A copy that can still be written, if the original could."""
    kinds = {array.kind for array in wcs.wcs.wtb}
    return _from_file(*_as_file(wcs)) if kinds == {"c"} else WCS.__deepcopy__(wcs, {})


def _as_file(wcs: WCS) -> tuple[str, bytes, Any]:
    header, tables = wcs_cards(wcs)
    file = io.BytesIO()
    fits.HDUList([fits.PrimaryHDU(), *tables]).writeto(file)
    return header.tostring(), file.getvalue(), wcs.pixel_shape


def _from_file(header: str, tables: bytes, pixel_shape: Any) -> TabulatedWCS:
    hdus = fits.HDUList.fromstring(tables)
    wcs = TabulatedWCS(fits.Header.fromstring(header), hdus, fix=False)
    wcs.pixel_shape = pixel_shape
    return wcs
