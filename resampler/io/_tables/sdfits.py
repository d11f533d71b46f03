"""The spectral axis of an SDFITS table, whose keywords may also be columns."""

from dataclasses import replace
from typing import Any

import numpy as np
from astropy import constants
from astropy import units as u
from astropy.wcs import WCS

from .._request import Request, listing, option
from .._samples import Samples, spread_channels
from .._units import parse_unit
from .columns import Columns
from .scans import with_scans, without_labels
from .to_samples import table_samples

_KINDS = {"FREQ": u.Hz, "WAVE": u.m, "AWAV": u.m}
_KINDS |= dict.fromkeys(("VRAD", "VOPT", "VELO"), u.m / u.s)
_SYSTEMS = {"OBS": "TOPOCENT", "TOP": "TOPOCENT", "LSR": "LSRK", "LSD": "LSRD"}
_SYSTEMS |= {"HEL": "BARYCENT", "BAR": "BARYCENT", "GEO": "GEOCENTR"}
_KM_S = u.km / u.s


def sdfits_samples(columns: Columns, request: Request) -> Samples:
    """The samples of a table that may hold SDFITS spectra."""
    table = columns.table
    if "DATA" in columns.names and len(table) and table["DATA"].unit is None:
        # The GBT keeps the unit in a column.
        unit = columns.setting(f"TUNIT{columns.names.index('DATA') + 1}")
        if unit:
            columns = replace(columns, table=columns.table.copy(copy_data=False))
            columns.table["DATA"].unit = parse_unit(unit)
    samples = table_samples(without_labels(columns, request), request)
    samples = with_scans(samples, columns, request)
    spectra = len(request.value or "1") == 1 and samples.values.ndim == 2
    if spectra and samples.spectral is None and has_spectral_axis(columns):
        return add_spectral_axis(samples, columns, request)
    request.refuse("a table without SDFITS spectra", "subtract_velocity")
    return samples


def has_spectral_axis(columns: Columns) -> bool:
    return all(
        name in columns.keywords or columns.matches(name)
        for name in ("CTYPE1", "CRVAL1", "CDELT1", "CRPIX1")
    )


def _per_row(columns: Columns, name: str, unit: Any = None) -> Any:
    """A number for each row, in ``unit``, which is also the default."""
    if found := columns.matches(name):
        data, stated, _ = columns.scalars(found[0])
    else:
        data, stated = np.full(len(columns.table), float(columns.keywords[name])), None
    if name in ("CRVAL1", "CDELT1"):
        stated = stated or columns.setting("CUNIT1")
    have = parse_unit(stated)
    return data if unit is None or have is None else have.to(unit, data)


def _rest_frequency(columns: Columns) -> Any:
    for name in ("RESTFREQ", "RESTFRQ"):
        if name in columns.keywords or columns.matches(name):
            rest = _per_row(columns, name, u.Hz)
            if np.all(rest > 0):
                return rest
    return None


def add_spectral_axis(samples: Samples, columns: Columns, request: Request) -> Samples:
    """Give spectra a shared axis or, where rows differ, a coordinate per channel."""
    kind, _, ending = str(columns.setting("CTYPE1")).strip().upper().partition("-")
    if kind not in _KINDS or (ending and ending not in _SYSTEMS):
        raise ValueError(
            f"CTYPE1 is {columns.setting('CTYPE1')!r}; it must be a linear axis of "
            f"{listing(_KINDS)}"
        )
    unit = _KINDS[kind]
    specsys = _SYSTEMS.get(ending) or columns.setting("SPECSYS") or None
    start, step = _per_row(columns, "CRVAL1", unit), _per_row(columns, "CDELT1", unit)
    pixel, rest = _per_row(columns, "CRPIX1"), _rest_frequency(columns)
    if not np.isfinite(start + step + pixel).all() or not step.all():
        raise ValueError(
            "CRVAL1, CDELT1 or CRPIX1 is missing, or CDELT1 is 0, in a row"
        )
    one_rest = float(rest[0]) if rest is not None and np.ptp(rest) == 0 else None
    _caution_mixed_rows(columns, request)

    count = samples.values.shape[1]
    ends = start[:, None] + step[:, None] * (np.array([1, count]) - pixel[:, None])
    shared = np.ptp(ends, axis=0).max() <= 1e-3 * abs(step[0])
    if shared and request.subtract_velocity is None:
        axis = WCS(naxis=1)
        axis.wcs.ctype, axis.wcs.cunit = [kind], [unit]
        axis.wcs.crval, axis.wcs.cdelt, axis.wcs.crpix = start[:1], step[:1], pixel[:1]
        axis.wcs.restfrq, axis.wcs.specsys = one_rest or 0, specsys or ""
        axis.wcs.set()
        request.notes.append(f"spectral: {count} shared channels of {kind}")
        return replace(samples, spectral_axis=axis)

    channels = np.arange(1, count + 1) - pixel[:, None]
    spectral = (start[:, None] + step[:, None] * channels) << unit
    if request.subtract_velocity is None:
        request.notes.append(f"spectral: {kind} of each channel, as the rows differ")
    else:
        name = columns.find(request.subtract_velocity, "subtract_velocity")
        if kind == "FREQ" and rest is not None:
            spectral = constants.c * (1 - spectral.value / rest[:, None])
            kind = "VRAD"
        elif unit != u.m / u.s:
            raise ValueError(
                f"{option('subtract_velocity')} needs an axis of velocity, or of "
                "frequency with a RESTFREQ"
            )
        spectral = spectral.to(_KM_S) - _shift(columns, name, request)[:, None]
        specsys = "LSRK" if "LSR" in name.upper() else None
        request.notes.append(f"spectral: {kind} of each channel, less {name}")
    return spread_channels(
        samples, spectral, kind, one_rest and one_rest * u.Hz, specsys
    )


def _shift(columns: Columns, name: str, request: Request) -> u.Quantity:
    data, stated, _ = columns.scalars(name)
    unit = parse_unit(stated)
    if unit is None:
        unit = u.m / u.s
        request.cautions.append(f"assumed that {name} is in m/s, as SDFITS has it")
    if not unit.is_equivalent(_KM_S):
        raise ValueError(f"column {name} is in {unit}, which is not a velocity")
    return (data << unit).to(_KM_S)


def _caution_mixed_rows(columns: Columns, request: Request) -> None:
    for name in ("CRVAL4", "IFNUM", "CAL", "SIG"):
        if name in columns.names and len(np.unique(columns.table[name])) > 1:
            request.cautions.append(
                f"rows that differ in {name} are gridded together; to keep them "
                "apart, select rows and pass that table"
            )
