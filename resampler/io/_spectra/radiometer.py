"""The noise of single-dish spectra, from their system temperatures and exposures."""

from dataclasses import replace
from typing import Any

import numpy as np
from astropy import units as u

from ..._coordinates.frames import Floats
from .._request import Request
from .._samples import Samples, like_values
from .layout import Sdfits
from .row_channels import C, RowChannels

# Below this many differences, their median says too little.
_FEWEST = 400
_AGREES = 1.25


def with_radiometer(samples: Samples, table: Sdfits, request: Request) -> Samples:
    """Errors for values in kelvin, and weights for others, where there are none."""
    kind, given = request.noise or (None, None)
    if samples.error is not None or (kind == "weight" and given is False):
        return samples
    if (variance := _variance(table, samples.values.shape)) is None:
        return samples
    if blank := np.count_nonzero(np.isnan(variance) & _has_values(samples, variance)):
        request.cautions.append(
            f"{blank} spectra without a positive TSYS and EXPOSURE are left out"
        )
    unit = getattr(samples.values, "unit", u.one)
    bands = None
    if samples._rows or samples.values.ndim == 1:
        bands = _bandwidths(table, samples._rows, request.average or 1)
    if bands is not None:
        own, averaged = (band.reshape(-1, *[1] * (variance.ndim - 1)) for band in bands)
    if bands is None or given is False or not unit.is_equivalent(u.K):
        request.notes.append("weights: EXPOSURE / TSYS^2")
        return replace(samples, weights=np.nan_to_num(1 / variance))
    request.notes.append("errors: TSYS / sqrt(bandwidth * EXPOSURE)")
    scale = u.K.to(unit)
    if samples._rows:
        _check_scatter(samples, scale * np.sqrt(variance / own), request)
    return replace(samples, error=scale * np.sqrt(variance / averaged) << unit)


def _variance(table: Sdfits, shape: tuple[int, ...]) -> Floats | None:
    """TSYS² / EXPOSURE, for each row or each polarisation of it."""
    if "TSYS" not in table or "EXPOSURE" not in table:
        return None
    try:
        # The Parkes filler gives TSYS in the unit of the data.
        in_jansky = table.is_column("TSYS") and table.unit_of("TSYS") == u.Jy
        tsys = table.numbers("TSYS", None if in_jansky else u.K)
        exposure = table.numbers("EXPOSURE", u.s)
    except ValueError:
        return None
    if tsys.shape not in (shape[:1], shape[:-1], shape) or exposure.ndim > 1:
        return None
    exposure = exposure.reshape(-1, *[1] * (tsys.ndim - 1))
    good = (tsys > 0) & (exposure > 0) & np.isfinite(tsys + exposure)
    if not good.any():
        return None
    return np.where(good, tsys, np.nan) ** 2 / np.where(good, exposure, 1)


def _has_values(samples: Samples, variance: Floats) -> Any:
    found = np.zeros(variance.shape, bool)
    blank = np.isnan(variance)
    if blank.any():
        values = np.isfinite(np.asarray(samples.values)[blank])
        found[blank] = values.reshape(len(values), -1).any(axis=1)
    return found


def _bandwidths(
    table: Sdfits, rows: RowChannels | None, average: int
) -> tuple[Floats, Floats] | None:
    """In Hz: of one channel, and what each adds to a mean of ``average`` of them."""
    axis = table.spectral_axis
    if rows is None:  # a single channel
        if table.kinds.get(axis) != "FREQ" or not table.describes(axis):
            return None
        width = abs(table.on_axis("CDELT", axis, u.Hz))
        return width, width
    width = abs(rows.step)
    if rows.kind in ("WAVE", "AWAV"):
        width = C * width / rows.value**2
    elif rows.kind != "FREQ":
        if rows.rest is None:
            return None
        width = width * rows.rest / C
    # A resolution wider than the spacing means that neighbours share their noise.
    own = np.fmax(table.numbers("FREQRES", u.Hz), width)
    return own, (own + (average - 1) * width) / average


def _check_scatter(samples: Samples, error: Floats, request: Request) -> None:
    rows = slice(None, None, -(-len(error) // 128))
    values, error = np.asarray(samples.values)[rows].astype(float), error[rows]
    error = like_values(error, values)
    if np.ndim(samples.mask) == values.ndim:
        values[like_values(samples.mask[rows], values)] = np.nan
    # Second differences ignore baselines, and three channels apart, smoothing too.
    with np.errstate(invalid="ignore"):
        bends = abs(np.diff(values[..., ::3], 2)) / error[..., ::3][..., 1:-1]
    bends = bends[np.isfinite(bends)]
    if len(bends) < _FEWEST or values.shape[-1] < 16:
        return
    ratio = np.median(bends) / (0.6745 * np.sqrt(6))
    # Spectra without any noise are simulated, and need no telling.
    if ratio > _AGREES or 1e-3 < ratio < 1 / _AGREES:
        request.cautions.append(
            f"the channels scatter {ratio:.2g} times as much as TSYS and EXPOSURE say; "
            "error=False (--error none) keeps them as weights, and takes the errors "
            "from the scatter"
        )
