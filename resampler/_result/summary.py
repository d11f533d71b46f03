"""A fit described in a few lines, as text and as HTML."""

from html import escape
from typing import Any

import numpy as np

from .._targets.kinds import target_of
from .data import ENTRY_AXES, FitData, numbers, outputs_held
from .status import Status
from .units import entry_unit, output_unit


def status_counts(fit: FitData) -> dict[str, int]:
    """How often each status occurs. Empty for a lazy fit, which is left uncomputed."""
    if not isinstance(fit.status, np.ndarray | np.generic):
        return {}
    counts = {s.name: int(np.count_nonzero(fit.status == s.value)) for s in Status}
    return {name: count for name, count in counts.items() if count}


def planes_reached(fit: FitData) -> Any:
    """For each plane of a map or cube, whether a pixel has samples. It may be lazy."""
    status = fit.status
    reached = (status != Status.NO_SAMPLES.value) & (status != Status.BAD_POINT.value)
    return reached.any(axis=tuple(target_of(fit).picture_axes(status.ndim)))


def as_text(fit: FitData) -> str:
    counts = ", ".join(f"{count} {name}" for name, count in status_counts(fit).items())
    if not counts:
        counts = "not yet computed" if fit.status.size else "no points"
    unit = f" in {fit.unit}" if fit.unit is not None and str(fit.unit) else ""
    outputs = ", ".join(outputs_held(fit))
    return f"<Fit {fit.value.shape}{unit}: {counts}; with {outputs}>"


def as_html(fit: FitData) -> str:
    statuses = [
        (name, f"{count:,}", f"{count / fit.status.size:.1%}")
        for name, count in status_counts(fit).items()
    ]
    outputs = [
        (name, getattr(fit, name).shape, _units(fit, name), _range(fit, name))
        for name in outputs_held(fit)
        if name != "status"
    ]
    options = [item for item in fit.options.items() if item[1] is not None]
    return (
        f"<div><b>Fit</b> {escape(f'{fit.value.shape} {target_of(fit).describe()}')}"
        + _table(("status", "points", "share"), statuses)
        + _table(("output", "shape", "unit", "range where fitted"), outputs)
        + "<details><summary>options</summary>"
        + _table(("option", "value"), options)
        + "</details></div>"
    )


def _units(fit: FitData, name: str) -> str:
    unit = output_unit(fit, name)
    if unit is not None or name not in ENTRY_AXES:
        return str(unit or "")
    entries = np.ndindex(getattr(fit, name).shape[-ENTRY_AXES[name] :])
    mixed = any(entry_unit(fit, name, index) for index in entries)
    return "mixed: see component()" if mixed else ""


def _range(fit: FitData, name: str) -> str:
    array = numbers(getattr(fit, name))
    if name in ENTRY_AXES or not isinstance(array, np.ndarray):
        return ""
    shown = (fit.status == Status.OK.value) & np.isfinite(array)
    if not shown.any():
        return ""
    first = array[np.unravel_index(np.argmax(shown), shown.shape)]
    low, high = (end(array, where=shown, initial=first) for end in (np.min, np.max))
    return f"{low:.4g} to {high:.4g}"


def _table(head: tuple[str, ...], rows: list[Any]) -> str:
    def line(tag: str, cells: tuple[Any, ...]) -> str:
        inside = "".join(f"<{tag}>{escape(str(cell))}</{tag}>" for cell in cells)
        return f"<tr>{inside}</tr>"

    body = "".join(line("td", row) for row in rows)
    return f"<table>{line('th', head)}{body}</table>" if rows else ""
