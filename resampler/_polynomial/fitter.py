"""Samples with their settings, fitted at any target. Every kind of call comes here."""

import math
from collections.abc import Mapping
from dataclasses import replace
from numbers import Real
from typing import Any, Self

import numpy as np
from astropy import units as u
from numpy.typing import NDArray

from .._coordinates.axes import number
from .._coordinates.points import Columns, Points
from .._inputs import difference_unit, with_unit
from .._result import Fit, Status
from .._result.data import DEFAULT_OUTPUTS, place_channels
from .._targets.base import Target
from .._threads import thread_count
from .._warnings import warn
from .adaptive import adapt
from .diagnosis import explain_failure
from .draws import Draw, draw_from
from .engine import Arrays, Engine
from .measurements import CheckedValues, take_measurements
from .model import Model
from .options import check_options, check_outputs
from .settings import Settings
from .space import Space

_VARIANTS_KEPT = 3


class Fitter:
    """An index of samples, and how to fit them. Threads may share one.

    Attributes
    ----------
    positions
        On the sky, the samples' SkyCoord, from which other frames are found.
    channel_wcs
        The one-axis WCS of the channels, if they have one.
    """

    positions: Any = None
    channel_wcs: Any = None

    def __init__(
        self,
        settings: Settings,
        columns: Columns,
        values: CheckedValues,
        threads: int | None,
    ) -> None:
        self.settings, self.unit, self.threads = settings, values.unit, threads
        self.engine = Engine(columns, values, settings.geometry, thread_count(threads))
        self._adapted: Model | None = None
        self._variants: tuple[Self, ...] = ()

    @classmethod
    def checked(
        cls,
        space: Space,
        columns: Columns,
        arguments: Mapping[str, Any],
        draw: Draw | None = None,
    ) -> Self:
        """From a resampler's arguments. ``draw`` is for samples elsewhere."""
        threads = arguments.get("threads")
        n_threads = thread_count(threads)
        options = check_options(arguments, space.units)
        error, mask, size = (
            arguments.get("error"),
            arguments.get("mask"),
            len(columns[0]),
        )
        values = take_measurements(arguments["values"], error, mask, size, n_threads)
        keep = _drop_lost(columns, values)
        has_errors = values.measurements.has_errors
        settings = Settings.choose(
            space, options, has_errors, draw or draw_from(columns, keep)
        )
        return cls(settings, columns, values, threads)

    def thread_count(self, threads: int | None) -> int:
        return thread_count(self.threads if threads is None else threads)

    def model(self, threads: int | None = None) -> Model:
        """The model to evaluate. Adaptive kernels are found on first use."""
        model, modes = self.settings.model, self.settings.options["adaptive"]
        if modes is not None and self._adapted is None:
            self._adapted = adapt(model, self.engine, modes, self.thread_count(threads))
        return self._adapted or model

    def aimed_at(self, target: Target, threads: int | None) -> tuple[Self, Points]:
        """The fitter for a target's frame and pixels, and the target's points."""
        points, frame = self.settings.space.points(target)
        return self.variant(self.settings.suited_to(target), frame, threads), points

    def variant(self, settings: Settings, frame: Any, threads: int | None) -> Self:
        """The samples indexed in a frame and for a window. The last few are kept."""
        for known in self, *self._variants:
            space, geometry = known.settings.space, known.settings.geometry
            if geometry == settings.geometry and space.in_frame(frame) is space:
                return known
        columns, values, error, mask, weights = self.engine.samples()
        if (space := settings.space.in_frame(frame)) is not settings.space:
            columns[:3] = space.columns(
                self.positions, None, self.thread_count(threads)
            )
        checked = take_measurements(values, error, mask, len(values), weights=weights)
        settings = replace(settings, space=space)
        found = type(self)(
            settings, columns, checked._replace(unit=self.unit), self.threads
        )
        # Replaced whole, so that another thread never sees it half changed.
        self._variants = (found, *self._variants)[:_VARIANTS_KEPT]
        return found

    def evaluate(
        self,
        points: Points,
        outputs: Any,
        fill_value: float,
        threads: int | None = None,
        progress: Any = None,
    ) -> Arrays:
        """The outputs as bare numbers, in the shape of the points and the channels."""
        measured = self.engine.measurements
        wanted = check_outputs(outputs, measured.has_errors)
        arrays = self.engine.evaluate(
            points,
            self.model(threads),
            wanted,
            threads=self.thread_count(threads),
            fill_value=fill_value,
            progress=progress,
        )
        channels = measured.channel_shape
        return {name: _arrange(each, points, channels) for name, each in arrays.items()}

    def fit(
        self,
        target: Target,
        outputs: Any = DEFAULT_OUTPUTS,
        fill_value: Any = math.nan,
        threads: int | None = None,
        progress: Any = None,
    ) -> Fit:
        aimed, points = self.aimed_at(target, threads)
        channels = self.engine.measurements.channel_shape
        axes = target.channel_axes(points.shape, channels)
        held = target.held(points.shape, channels, self.channel_wcs)
        fill = self.check_fill(fill_value)
        arrays = aimed.evaluate(points, outputs, fill, threads, progress)
        warn_if_empty(status := arrays["status"], self.engine)
        if status.min(initial=1) == Status.OK and (
            caution := self.settings.space.caution(
                self.engine, self.settings.model.order
            )
        ):
            warn(caution)
        units = self.output_units()
        fit = Fit(
            **{name: with_unit(each, units.get(name)) for name, each in arrays.items()},
            **aimed.description() | {target.field: held},
        )
        place_channels(fit, axes, len(channels))
        return fit

    def description(self) -> dict[str, Any]:
        """The fields of a `Fit` that say how it was made."""
        return {
            "terms": self.settings.model.terms,
            "unit": self.unit,
            "axis_units": self.settings.space.units,
            "options": self.settings.recorded(),
        }

    def output_units(self) -> dict[str, u.UnitBase]:
        """The unit of each output whose entries all have the same one."""
        unit, axis_units, model = (
            self.unit,
            self.settings.space.units,
            self.settings.model,
        )
        has_errors = self.engine.measurements.has_errors
        if unit is None and all(each is None for each in axis_units):
            return {}
        one = u.dimensionless_unscaled
        units = {} if unit is None else {"value": unit, "error": difference_unit(unit)}
        unit = difference_unit(unit)
        axes = [one if each is None else difference_unit(each) for each in axis_units]
        base = one if unit is None else unit
        if unit is not None:
            units["weight"] = unit**-2 if has_errors and model.error_weighting else one
        if all(each == axes[0] for each in axes):
            units["gradient"] = base / axes[0]
        if unit is not None and all(
            each == one for each, order in zip(axes, model.order, strict=True) if order
        ):
            units["coefficients"], units["covariance"] = base, base**2
        return units

    def check_fill(self, fill_value: Any) -> float:
        # As in astropy, NaN and zero need no unit.
        if isinstance(fill_value, Real) and not abs(float(fill_value)) > 0:
            return float(fill_value)
        return number(fill_value, "fill_value", self.unit, "values")


def _drop_lost(columns: Columns, taken: CheckedValues) -> NDArray[np.bool_]:
    """The samples to use; one warning counts those that were not marked as bad."""
    keep = taken.keep
    for column in columns:
        keep = keep & np.isfinite(column)
    lost = int(np.count_nonzero(taken.keep) - np.count_nonzero(keep))
    warn_left_out(lost, taken.zero_errors, len(keep))
    return keep


def warn_left_out(lost: int, zero_errors: int, size: int, exact: bool = True) -> None:
    causes = {"a non-finite coordinate": lost, "an error of 0": zero_errors}
    if any(causes.values()):
        counts = " and ".join(f"{n} with {cause}" for cause, n in causes.items() if n)
        least = "" if exact else "at least "
        warn(f"left out {least}{lost + zero_errors} of {size} samples: {counts}")


def warn_if_empty(status: NDArray[np.uint8], engine: Engine) -> None:
    if status.size and status.min() != Status.OK:
        warn(explain_failure(status, engine))


def _arrange(
    array: NDArray[Any], points: Points, channel_shape: tuple[int, ...]
) -> NDArray[Any]:
    """View (points, channels, ...) in the shape that the user gets."""
    array = array.reshape(points.shape + channel_shape + array.shape[2:])
    if not points.is_grid:
        return array
    first, count = len(points.shape), len(channel_shape)
    return np.moveaxis(array, range(first, first + count), range(count))
