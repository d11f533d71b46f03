"""Which scan each row of a table belongs to, and when it was taken."""

from dataclasses import replace
from typing import Any

import numpy as np
from astropy import units as u
from astropy.time import Time
from numpy.typing import NDArray

from .. import _names
from .._request import Request, listing
from .._samples import Samples
from .._units import parse_unit
from .columns import Columns

_SCANS = {
    kind + ending
    for kind in ("scan", "subscan")
    for ending in ("", "id", "no", "num", "number")
}
_RECEIVERS = {"feed", "fdnum", "beam", "detector", "det", "ifnum", "spw"}
_RECEIVERS |= {"plnum", "pol", "polarization", "polarisation"}
# The likeliest first. In SDFITS, TIME counts from the midnight of DATE-OBS.
_TIMES = ("mjd", "jd", "time", "dateobs", "timestamp")


def without_labels(columns: Columns, request: Request) -> Columns:
    """The table less the columns of ``group_by``, which are not values."""
    if request.group_by is None:
        return columns
    labels = {columns.find(name, "group_by") for name in request.group_by}
    for name in (*(request.coords or ()), *(request.value or ())):
        labels -= set(columns.matches(name))
    table = columns.table.copy(copy_data=False)
    table.remove_columns([name for name in labels if not _names.position(name)])
    return replace(columns, table=table)


def with_scans(samples: Samples, columns: Columns, request: Request) -> Samples:
    """Add the groups and the times to samples that are the rows of ``columns``."""
    if request.group_by is not None:
        names = [columns.find(name, "group_by") for name in request.group_by]
        for name in names:
            if not _is_label(columns, name):
                raise columns.ask(f"{name} is not one label for each row", "group_by")
    else:
        usual = [n for n in columns.names if _names.key(n) in _SCANS | _RECEIVERS]
        names = [name for name in usual if _is_label(columns, name)]
    groups = group_numbers([columns.table[name] for name in names]) if names else None
    if request.group_by is not None:
        request.notes.append(f"groups: {listing(names)}")
    # A map that is all one scan number has yet to be cut into its rows.
    scans = [columns.table[name] for name in names if _names.key(name) in _SCANS]
    final = request.group_by is not None or any(np.any(s != s[0]) for s in scans)
    return replace(samples, groups=groups, groups_are_final=final, time=_time(columns))


def _is_label(columns: Columns, name: str) -> bool:
    column = columns.table[name]
    return isinstance(column, np.ndarray) and column.size == len(column)


def group_numbers(labels: list[Any]) -> NDArray[np.int32]:
    """Number the distinct combinations of some columns, from 0, in sorted order."""
    arrays = [np.asarray(column).reshape(-1) for column in labels]
    arrays = [a.astype(str) if a.dtype.kind == "O" else a for a in arrays]
    # Labels come in runs, and only the first row of each needs sorting.
    changes = np.any([a[1:] != a[:-1] for a in arrays], axis=0)
    starts = np.flatnonzero(np.r_[True, changes])
    numbers = np.zeros(len(starts), np.int64)
    for array in arrays:
        distinct, own = np.unique(array[starts], return_inverse=True)
        numbers = np.unique(numbers * len(distinct) + own, return_inverse=True)[1]
    return np.repeat(numbers.astype(np.int32), np.diff(starts, append=len(arrays[0])))


def _time(columns: Columns) -> Any:
    """The first usual column that can be read as times. None is ever an error."""
    found = {_names.key(name): name for name in columns.names}
    for key in filter(found.__contains__, _TIMES):
        name = found[key]
        column = columns.table[name]
        if isinstance(column, Time):
            return column.mjd << u.day
        try:
            data, stated, _ = columns.scalars(name)
        except ValueError:
            if (days := iso_days(column)) is not None:
                return days << u.day
            continue
        unit = u.day if key in ("mjd", "jd") else parse_unit(stated)
        if key == "time" and "dateobs" in found:
            days = iso_days(columns.table[found["dateobs"]])
            if days is not None and unit in (None, u.s):
                return np.floor(days) + data / 86400 << u.day
        return data << unit if unit is not None and unit.is_equivalent(u.s) else data
    return None


def iso_days(dates: Any) -> NDArray[np.float64] | None:
    """ISO dates as MJD, with NaN for a blank; None if they are something else."""
    text = np.asarray(dates)
    if text.dtype.kind not in "SUOM" or text.ndim > 1:
        return None
    try:
        stamps = np.char.rstrip(np.char.strip(text.astype(str)), "Z")
        if np.any(np.char.find(stamps, "+") >= 0):  # numpy warns of time zones
            return None
        since = stamps.astype("datetime64[us]") - np.datetime64("1858-11-17")
    except ValueError:
        return None
    return np.asarray(since / np.timedelta64(1, "D"))
