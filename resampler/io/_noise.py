"""Values with their standard errors and flags, from columns or from planes."""

from typing import Any

import numpy as np
from astropy import units as u
from numpy.typing import NDArray

from .._inputs import convert, difference_unit
from .._uncertainty import UNCERTAINTY_KINDS
from . import _names
from ._request import Request, option
from ._units import in_unit, stated_unit


def as_floats(data: NDArray[Any]) -> NDArray[Any]:
    """Integers as floats, so that subtracting an offset cannot wrap round."""
    return data if data.dtype.kind == "f" else data.astype(np.float64)


def value_units(stated: Any, name: str, request: Request) -> tuple[Any, Any]:
    """The unit that the file gives the values, and the one that they are to have."""
    own = stated_unit(stated, name, request, "unit")
    unit = own if request.unit is None else request.unit
    request.notes.append(f"values: {name}{in_unit(unit)}")
    return own, unit


def caution_weight(name: str, request: Request) -> None:
    """State that a weight found by its name alone is taken as an inverse variance."""
    if _names.is_plain_weight(name):
        request.cautions.append(
            f"assumed that {name} is an inverse variance; confirm it with "
            f"{option('weight')}, or ignore it with error=False (--error none)"
        )


def standard_error(
    kind: str,
    data: NDArray[Any],
    stated: Any,
    name: str,
    units: tuple[Any, Any],
    request: Request,
) -> NDArray[Any]:
    """An error, variance or inverse variance as errors in the unit of the values."""
    power, words = UNCERTAINTY_KINDS[kind].power, UNCERTAINTY_KINDS[kind].description
    request.notes.append(f"errors: {name}" + ("" if power == 1 else f" ({words})"))
    data = as_floats(data)
    if not np.isfinite(data).any():
        raise ValueError(
            f"{name} holds no numbers; ignore it with error=False (--error none)"
        )
    if power != 1:
        if negative := np.count_nonzero(data < 0):
            request.cautions.append(
                f"{negative} samples with a negative {kind} in {name} are left out"
            )
        # A weight of 0 gives an infinite error, which leaves the sample out.
        with np.errstate(invalid="ignore", divide="ignore"):
            data = np.sqrt(data) if power > 0 else 1 / np.sqrt(data)
    own, unit = map(difference_unit, units)
    have = difference_unit(stated_unit(stated, name, request))
    # Many pipelines copy the BUNIT of the values to every plane.
    if have is None or have == own:
        return data
    have = have ** (1 / power)
    target = own if own is not None and have.is_equivalent(own) else unit
    try:
        return convert(data, have, target, f"the error from {name}", "the value")
    except u.UnitsError as error:
        raise ValueError(f"{error} (see {option('unit')})") from None


def flagged(data: NDArray[Any], name: str, request: Request) -> NDArray[np.bool_]:
    """Which samples a column or plane of flags rules out."""
    if request.flag_bits is None:
        bad = data != 0
    else:
        if data.dtype.kind == "f":
            # A missing flag has every bit set.
            data = np.where(np.isfinite(data), data, -1)
            if np.any(data % 1):
                raise ValueError(f"{name} holds fractions, so it has no flag bits")
            data = data.astype(np.int64)
        # Widening a negative flag would set bits that it does not have.
        bits = data.astype(f"u{data.itemsize}").astype(np.uint64)
        bad = bits & np.uint64(request.flag_bits) != 0
    request.notes.append(f"flags: {name} ({np.count_nonzero(bad)} set)")
    return np.asarray(bad)


def check_no_bits(request: Request) -> None:
    """Refuse bits to select when there are no flags to select them from."""
    if request.flag_bits is not None:
        raise ValueError(
            f"{option('flag_bits')} is given, but no flags were found; name them with "
            f"{option('flags')}"
        )
