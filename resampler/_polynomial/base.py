"""What the flat and the sky resampler share: options in, and a Fit out."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from numbers import Real
from typing import Any, NamedTuple
from weakref import WeakKeyDictionary

import numpy as np
from astropy import units as u
from numpy.typing import NDArray

from .._inputs import choose, difference_unit, with_unit
from .._result import Fit, Status
from .._threads import thread_count
from .._warnings import warn
from ..kernels import Kernel, _as_kernel
from . import options as check
from .adaptive import adapt, check_adaptable, check_adaptive
from .diagnosis import explain_failure
from .engine import Engine
from .measurements import CheckedValues, take_measurements
from .model import EDGE_RULES, SUPPORT_RULES, Geometry, Model
from .outliers import find_outliers
from .points import Columns, Points
from .terms import Powers
from .weighting import check_kernel_suits, make_weighting, natural_window

PICKLE_FORMAT = 1


class Target(NamedTuple):
    """Where to evaluate, with which engine, and the Fit's fields that say so."""

    points: Points
    engine: Engine
    fields: Mapping[str, Any]


class BaseResampler(ABC):
    """The fit behind `PolynomialResampler` and `SkyResampler`."""

    # The shape in which the samples came, if they were not a plain list.
    _sample_shape: tuple[int, ...] = (-1,)

    def outliers(
        self, threshold: float = 5.0, *, threads: int | None = None
    ) -> NDArray[np.bool_]:
        """Find glitches, dropouts and cosmic rays among the samples.

        Each sample is predicted from its neighbours. It is an outlier if it misses
        by far more than the noise, and by far more than those neighbours miss, so
        bright sources are spared. Without errors, the noise is measured.

        Parameters
        ----------
        threshold : float
            How many standard deviations make an outlier.
        threads : int, optional
            By default, as given to the constructor.

        Returns
        -------
        ndarray of bool
            Shaped like the values, and True for an outlier. Values that are
            masked or missing already are False. The resampler does not change:
            build another with this as its ``mask``.

        Examples
        --------
        >>> import numpy as np
        >>> from resampler import PolynomialResampler
        >>> x = np.arange(500.0)
        >>> y = np.random.default_rng(0).normal(1000 * np.exp(-((x - 250) / 20) ** 2))
        >>> y[[40, 255]] += 30
        >>> np.flatnonzero(PolynomialResampler(x, y).outliers())
        array([ 40, 255])
        """
        engine = self._engine
        bad = find_outliers(engine, self._model, threshold, self._thread_count(threads))
        return bad.reshape(self._sample_shape + engine.measurements.channel_shape)

    def _set_up(
        self,
        columns: Columns,
        axis_units: tuple[u.UnitBase | None, ...],
        values: Any,
        error: Any,
        mask: Any,
        options: Mapping[str, Any],
        threads: int | None,
        radians: float | None = None,
    ) -> None:
        """Check the samples and the options, which are per fitted axis, and index them.

        For the sky, ``columns`` and ``radians`` are as in `Geometry`.
        """
        n_axes = len(axis_units)
        n_threads = thread_count(threads)
        order = check.check_order(options["order"], n_axes)
        period = check.check_period(options.get("period"), axis_units)
        support = choose(options["support"], SUPPORT_RULES, "support")
        edge = choose(options["edge"], EDGE_RULES, "edge")
        threshold = check.check_edge_threshold(options["edge_threshold"], edge, n_axes)
        by_error = check.check_switch(options["error_weighting"], "error_weighting")
        lower_order = check.check_switch(options["lower_order"], "lower_order")
        kernel = _as_kernel(options["kernel"])
        check_kernel_suits(kernel, order)

        taken = take_measurements(values, error, mask, len(columns[0]), n_threads)
        has_errors = taken.measurements.has_errors
        adaptive = check_adaptive(options["adaptive"], n_axes, has_errors)
        keep = _drop_lost(columns, taken)
        if options["window"] is None:
            window = natural_window(kernel, axis_units)
            if len(window) < n_axes:
                usable = columns if keep.all() else [each[keep] for each in columns]
                chosen = self._choose_window(usable, order, support, period)
                window += chosen[len(window) :]
        else:
            window = check.check_window(options["window"], axis_units)
        weighting, sigma = make_weighting(
            kernel, options["sigma"], options["alpha"], window, axis_units
        )
        if adaptive is not None:
            check_adaptable(adaptive, weighting)

        self._threads = threads
        self._unit = taken.unit
        self._axis_units = axis_units
        self._sigma = sigma
        self._kernel = kernel
        self._adaptive = adaptive
        self._adapted: WeakKeyDictionary[Engine, Model] = WeakKeyDictionary()
        self._model = Model(
            order,
            weighting,
            by_error,
            support,
            lower_order,
            edge,
            threshold,
        )
        self._engine = Engine(
            columns, taken, Geometry(window, period, radians), n_threads
        )

    @property
    def kernel(self) -> Kernel | None:
        """The kernel on the first two axes, or None for the plain Gaussian."""
        return self._kernel

    def _model_for(self, engine: Engine, threads: int | None = None) -> Model:
        """The model to evaluate with an engine of these samples.

        Adaptive kernels are found on first use, and anew for each frame on the sky.
        """
        if self._adaptive is None:
            return self._model
        if engine not in self._adapted:
            n_threads = self._thread_count(threads)
            self._adapted[engine] = adapt(
                self._model, engine, self._adaptive, n_threads
            )
        return self._adapted[engine]

    @abstractmethod
    def _choose_window(
        self,
        columns: Columns,
        order: Powers,
        support: str,
        period: tuple[float | None, ...],
    ) -> tuple[float, ...]:
        """The window on each fitted axis, for ``window=None``."""

    @abstractmethod
    def _arguments(self) -> dict[str, Any]:
        """Constructor arguments that build an equal resampler without a warning."""

    def _options(self) -> dict[str, Any]:
        """The options in force, with an entry per fitted axis."""
        model, geometry = self._model, self._engine.geometry
        return {
            "window": check.with_axis_units(geometry.window, self._axis_units),
            "order": model.order,
            "sigma": check.with_axis_units(self._sigma, self._axis_units),
            "error_weighting": model.error_weighting,
            "support": model.support,
            "lower_order": model.lower_order,
            "edge": model.edge,
            "edge_threshold": model.edge_threshold,
            "kernel": None if self._kernel is None else self._kernel._describe(),
            "adaptive": self._adaptive,
        }

    def _thread_count(self, threads: int | None) -> int:
        return thread_count(self._threads if threads is None else threads)

    def _fit(
        self,
        target: Target,
        outputs: Any,
        fill_value: Any,
        threads: int | None,
        progress: Any,
    ) -> Fit:
        points, engine, fields = target
        measured = engine.measurements
        wanted = check.check_outputs(outputs, measured.has_errors)
        arrays = engine.evaluate(
            points,
            self._model_for(engine, threads),
            wanted,
            threads=self._thread_count(threads),
            fill_value=self._check_fill(fill_value),
            progress=progress,
        )
        warn_if_empty(arrays["status"], engine)
        units = output_units(
            self._unit, self._axis_units, self._model, measured.has_errors
        )
        return Fit(
            **{
                name: with_unit(
                    _arrange(array, points, measured.channel_shape), units.get(name)
                )
                for name, array in arrays.items()
            },
            terms=self._model.terms,
            unit=self._unit,
            axis_units=self._axis_units,
            options=self._options(),
            **fields,
        )

    def _check_fill(self, fill_value: Any) -> float:
        # As in astropy, NaN and zero need no unit.
        if isinstance(fill_value, Real) and not abs(float(fill_value)) > 0:
            return float(fill_value)
        return check.number(fill_value, "fill_value", self._unit, "values")

    def __getstate__(self) -> dict[str, Any]:
        # Only public arguments are stored, so that later versions can load them.
        return {"format": PICKLE_FORMAT, "arguments": self._arguments()}

    def __setstate__(self, state: dict[str, Any]) -> None:
        if state["format"] > PICKLE_FORMAT:
            raise ValueError(
                f"this resampler was pickled in format {state['format']}, and this "
                f"version reads up to {PICKLE_FORMAT}; upgrade the package"
            )
        type(self).__init__(self, **state["arguments"])

    def __repr__(self) -> str:
        measured, options = self._engine.measurements, self._options()
        channels = f" × {measured.n_channels} channels" if measured.spectra else ""
        shown = ", ".join(
            f"{name}={_show(options[name])}" for name in ("window", "sigma", "order")
        )
        if self._kernel is not None:
            shown += f", kernel={self._kernel!r}"
        if self._adaptive is not None:
            shown += f", adaptive={self._adaptive}"
        used = self._engine.positions.shape[1]
        return f"<{type(self).__name__}: {used} samples{channels}, {shown}>"


def _show(option: Any) -> str:
    if isinstance(option, tuple):
        return f"({', '.join(map(_show, option))})"
    return repr(option) if option is None else f"{option:.4g}"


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


def output_units(
    unit: u.UnitBase | None,
    axis_units: tuple[u.UnitBase | None, ...],
    model: Model,
    has_errors: bool,
) -> dict[str, u.UnitBase]:
    """The unit of each output whose entries all have the same one."""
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
