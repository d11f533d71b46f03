"""A fit as astropy's NDData."""

import numpy as np
from astropy import units as u
from astropy.nddata import CCDData, NDDataRef, StdDevUncertainty
from astropy.wcs import WCS

from .._targets.kinds import target_of
from .cards import add_cards
from .data import FitData, numbers
from .layout import description
from .status import Status
from .units import unknown_unit


def to_nddata(fit: FitData) -> CCDData | NDDataRef:
    unit = u.one if fit.unit is None else fit.unit
    value = np.asarray(numbers(fit.value))
    uncertainty = None
    if fit.error is not None:
        error = np.asarray(numbers(fit.error))
        uncertainty = StdDevUncertainty(error, unit=unit, copy=False)
    wcs = target_of(fit).world()
    if isinstance(wcs, WCS) and wcs.naxis < value.ndim and not wcs.has_distortion:
        # NDData can be sliced only if its WCS has an axis for the channels too.
        wcs = wcs.sub([*range(1, wcs.naxis + 1), *[0] * (value.ndim - wcs.naxis)])
        wcs.array_shape = value.shape
    meta = description(fit)
    del meta["RSFORMAT"]  # a file that NDData writes is not in that format
    add_cards(meta, fit.header)
    if text := unknown_unit(fit):
        meta["BUNIT"] = text
    # CCDData takes only a FITS WCS, so a plane could not be cut from a cube.
    image = value.ndim == 2 and (wcs is None or isinstance(wcs, WCS))
    return (CCDData if image else NDDataRef)(
        value,
        uncertainty=uncertainty,
        mask=np.asarray(fit.status != Status.OK.value),
        wcs=wcs,
        unit=unit,
        meta=meta,
    )
