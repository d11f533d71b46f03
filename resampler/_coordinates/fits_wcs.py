"""The FITS form of a WCS."""

from typing import Any

import numpy as np
from astropy import units as u
from astropy.io import fits
from astropy.wcs import WCS, WCSHDO_P17, WCSHDO_all
from astropy.wcs.wcs import WCSHDO_SIP
from astropy.wcs.wcsapi import SlicedLowLevelWCS
from numpy.typing import NDArray

# The default of 14 digits would move a milliarcsecond pixel measurably.
_EVERYTHING = WCSHDO_all | WCSHDO_SIP | WCSHDO_P17


def fits_unit(unit: u.UnitBase) -> str | None:
    """A unit as the FITS standard spells it, or None if it has no spelling."""
    try:
        return str(unit.to_string("fits"))
    except (ValueError, TypeError):
        return None


def as_fits_wcs(wcs: Any) -> WCS | None:
    """The FITS WCS inside the wrappers and slices of APE 14, if there is one."""
    wcs = getattr(wcs, "low_level_wcs", wcs)
    if not isinstance(wcs, SlicedLowLevelWCS):
        return wcs if isinstance(wcs, WCS) else None
    # astropy has no public way to ask a slice what it was cut from.
    whole, cuts = as_fits_wcs(wcs._wcs), wcs._slices_array
    if whole is None or wcs.pixel_n_dim != wcs.world_n_dim:
        return None
    kept = [k for k, cut in enumerate(cuts[::-1]) if isinstance(cut, slice)]
    if np.delete(whole.axis_correlation_matrix[kept], kept, axis=1).any():
        return None
    ranges = tuple(cut if isinstance(cut, slice) else slice(None) for cut in cuts)
    if whole.pixel_shape is None:  # older astropy cannot slice a cube without one
        whole = whole.deepcopy()
        whole.pixel_shape = [0] * whole.naxis
    whole = whole.slice(ranges)
    return whole if len(kept) == len(cuts) else whole.sub([k + 1 for k in kept])


def wcs_cards(wcs: WCS) -> tuple[fits.Header, list[Any]]:
    """The header cards of a WCS, and the extensions that they refer to."""
    primary, *distortions = wcs.to_fits(relax=_EVERYTHING)
    return primary.header.copy(strip=True), distortions + _lookup_tables(wcs)


def one_axis(wcs: WCS, number: int) -> WCS:
    """As ``wcs.sub([number])``, whose -TAB axis could no longer be written."""
    header = wcs.sub([number]).to_header(relax=_EVERYTHING)
    hdus = fits.HDUList([fits.PrimaryHDU(), *_lookup_tables(wcs)])
    return WCS(header, hdus, fix=False)


def _lookup_tables(wcs: WCS) -> list[fits.BinTableHDU]:
    """The tables behind -TAB axes, which astropy reads but does not write."""
    arrays = wcs.wcs.wtb
    if any(array.kind != "c" for array in arrays):
        raise ValueError(
            "this WCS has a -TAB axis with an index vector, which astropy cannot "
            "hand back for writing; give the axis as a Quantity instead"
        )
    columns: dict[tuple[str, int], dict[str, NDArray[Any]]] = {}
    for array, table in zip(arrays, wcs.wcs.tab, strict=True):
        place = array.extnam, array.extver
        columns.setdefault(place, {})[array.ttype] = np.array(table.coord)
    return [lookup_table(*place, found) for place, found in columns.items()]


def lookup_table(
    name: str, version: int, columns: dict[str, NDArray[Any]]
) -> fits.BinTableHDU:
    """The one-row table in which FITS keeps the coordinates of -TAB axes."""
    row = np.zeros(1, [(key, "f8", array.shape) for key, array in columns.items()])
    for key, array in columns.items():
        row[key] = array
    return fits.BinTableHDU(row, name=name, ver=version)
