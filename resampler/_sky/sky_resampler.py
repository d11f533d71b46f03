"""The resampler for samples on the sky."""

import math
from collections.abc import Iterable
from typing import Any

import numpy as np
from astropy import units as u

from .._inputs import with_unit
from .._polynomial.auto_window import choose_sky_window
from .._polynomial.base import Target
from .._polynomial.engine import Engine
from .._polynomial.linear import LinearResampler
from .._polynomial.measurements import take_measurements
from .._polynomial.options import with_axis_units
from .._polynomial.points import Columns, Points
from .._polynomial.terms import Powers
from .._result import Fit, Status
from .._result.data import DEFAULT_OUTPUTS
from .._threads import thread_count
from .._warnings import warn
from .arguments import PER_AXIS, axis_units, check_radius, flatten, per_axis
from .cube import check_channels, place_channels, with_channel_axis
from .frames import (
    Floats,
    angles,
    as_frame,
    as_skycoord,
    directions,
    is_one_frame,
    same_frame,
    unit_vectors,
    unmasked,
)
from .image import Image
from .line import describe_line
from .spectral import (
    Spectral,
    absorb_doppler,
    channel_wcs,
    convert,
    of_samples,
    take_spectral,
)

_FRAMES_KEPT = 3


class SkyResampler(LinearResampler):
    """Fit a polynomial to the samples around each output point on the sky.

    Offsets are great-circle distances, resolved east and north at each output
    point, so the poles, the longitude seam and the whole sky need no special care.
    Samples are transformed into the target's frame, whose east and north these are.

    Parameters
    ----------
    coordinates : SkyCoord
        N positions. If they have several axes, as an image's do, the values,
        errors and mask start with the same axes.
    values : array_like
        Shape (N,), or (N, channels...) for a spectrum at each position.
    window : Quantity, optional
        The radius within which samples are fitted, at most 90°. By default it is
        chosen from their density. The gradient and coefficients are per its unit.
    spectral : Quantity, optional
        One spectral coordinate for each sample, which is fitted as a third axis.
        ``window`` and ``sigma`` are then (sky, spectral) pairs, and ``order``,
        ``alpha``, ``edge_threshold`` and ``adaptive`` may be. The axis is fitted in
        the unit of its window.
    spectral_axis : Quantity or WCS, optional
        The coordinates of the channels that all spectra share, or a one-axis WCS
        for them. It becomes the third axis of the WCS of a cube.
    equivalencies : list, optional
        For ``spectral``, beyond wavelength, frequency and energy: for example
        ``u.doppler_radio(rest)``. Those of a ``SpectralCoord`` or of the target's
        WCS need not be given.
    error, mask, order, sigma, alpha, error_weighting, support, lower_order, edge, \
edge_threshold, kernel, adaptive, threads
        As for `PolynomialResampler`, with east and north as the first two axes.

    Examples
    --------
    >>> import numpy as np
    >>> import astropy.units as u
    >>> from astropy.coordinates import SkyCoord
    >>> from resampler import SkyResampler, optimal_wcs
    >>> ra, dec = np.random.default_rng(0).uniform(-1, 1, (2, 5000))
    >>> positions = SkyCoord(ra, dec, unit="deg")
    >>> r = SkyResampler(positions, (5 + 2 * dec) * u.K, window=0.2 * u.deg)
    >>> r.on_wcs(*optimal_wcs(positions, 4 * u.arcmin)).value.shape
    (31, 30)
    >>> fit = r.at(SkyCoord(0, 0, unit="deg"), outputs=["gradient"])
    >>> fit.gradient.round(3)
    <Quantity [[0., 2.]] K / deg>
    """

    def __init__(
        self,
        coordinates: Any,
        values: Any,
        *,
        error: Any = None,
        mask: Any = None,
        window: Any = None,
        order: Any = 2,
        sigma: Any = None,
        alpha: Any = None,
        error_weighting: bool = True,
        support: str = "bounded",
        lower_order: bool = False,
        edge: str = "com_distance",
        edge_threshold: Any = 0.0,
        kernel: Any = None,
        adaptive: Any = None,
        spectral: Any = None,
        spectral_axis: Any = None,
        equivalencies: Any = None,
        threads: int | None = None,
    ) -> None:
        if spectral is not None and spectral_axis is not None:
            raise ValueError(
                "spectral and spectral_axis were both given; give spectral for a "
                "coordinate at each sample, or spectral_axis for shared channels"
            )
        positions = as_skycoord(coordinates, "coordinates")
        third = None if spectral is None else of_samples(spectral, positions.shape)
        widths = (window, order, sigma, alpha, edge_threshold, adaptive)
        options = {
            name: per_axis(given, name, third is not None)
            for name, given in zip(PER_AXIS, widths, strict=True)
        }
        options |= {"support": support, "lower_order": lower_order, "edge": edge}
        options |= {"error_weighting": error_weighting, "kernel": kernel}
        units = axis_units(options, third)

        # Kept for other frames, and copied so that the caller may reuse the arrays.
        self._positions = positions.ravel().copy()
        self._sample_shape = positions.shape or (1,)
        self._radians = units[0].to(u.rad)
        self._spectral = None
        columns = directions(positions, None, thread_count(threads))
        if third is not None:
            third, equivalencies = absorb_doppler(third, equivalencies)
            self._spectral = third._replace(values=np.empty(0), unit=units[2])
            columns.append(convert(third, self._spectral, equivalencies, "spectral"))
        self._equivalencies = equivalencies
        data = (flatten(array, positions.shape) for array in (values, error, mask))
        values, error, mask = data
        self._set_up(
            columns, units, values, error, mask, options, threads, self._radians
        )
        check_radius(self._engine.geometry, window)
        self._channels = None
        if spectral_axis is not None:
            channels = self._engine.measurements.channel_shape
            self._channels = channel_wcs(spectral_axis, channels)
        self._spectral_axis = spectral_axis
        self._other_frames: tuple[tuple[Any, Engine], ...] = ()

    @property
    def window(self) -> Any:
        """The radius of the window, or with ``spectral`` a (sky, spectral) pair."""
        return self._as_given(self._engine.geometry.window)

    @property
    def sigma(self) -> Any:
        """The width of the distance weight, in the form of `window`."""
        return self._as_given(self._sigma)

    def on_wcs(
        self,
        wcs: Any,
        shape: Iterable[int] | None = None,
        *,
        outputs: Iterable[str] = DEFAULT_OUTPUTS,
        fill_value: Any = math.nan,
        threads: int | None = None,
        progress: Any = None,
    ) -> Fit:
        """Evaluate the fit at the centre of every pixel of a map or cube.

        Parameters
        ----------
        wcs : WCS, Header, HDU or NDData
            Any WCS with the interface of APE 14, its axes in any order. With
            ``spectral`` it needs a spectral axis. Any other axis longer than one
            pixel stands for the channels of the values.
        shape : tuple of int, optional
            (ny, nx) or (nz, ny, nx). By default, the one that ``wcs`` records.
        outputs, fill_value, threads, progress
            As for `PolynomialResampler.at`.

        Returns
        -------
        Fit
            Its arrays have the shape (channels..., ny, nx). Pixels off the sky have
            the status BAD_POINT.
        """
        image = Image(wcs, shape)
        target = self._image_target(image, threads)
        channels = self._engine.measurements.channel_shape
        axes = check_channels(image, target.points.shape, channels)
        if self._channels is not None:
            cube = with_channel_axis(image, axes, self._channels, channels[-1])
            target = target._replace(fields={"wcs": cube})
        fit = self._fit(target, outputs, fill_value, threads, progress)
        place_channels(fit, axes, len(channels))
        return fit

    def at(
        self,
        points: Any,
        spectral: Any = None,
        *,
        outputs: Iterable[str] = DEFAULT_OUTPUTS,
        fill_value: Any = math.nan,
        threads: int | None = None,
        progress: Any = None,
    ) -> Fit:
        """Evaluate the fit at some positions.

        Parameters
        ----------
        points : SkyCoord
            M positions, or an array of them of any shape.
        spectral : Quantity, optional
            Their spectral coordinates, if the samples have them. The two are
            broadcast, so one position and many wavelengths give a spectrum.
        outputs, fill_value, threads, progress
            As for `PolynomialResampler.at`.

        Returns
        -------
        Fit
            Its arrays have the shape (M, channels...).
        """
        target = self._listed_target(points, spectral, threads)
        return self._fit(target, outputs, fill_value, threads, progress)

    def _target(self, points: Any, shape: Any, grid: bool) -> Target:
        if grid:
            raise ValueError("grid=True is for flat axes; on the sky give a WCS")
        positions, spectral = points if isinstance(points, tuple) else (points, None)
        if shape is None and hasattr(positions, "transform_to"):
            return self._listed_target(positions, spectral)
        if isinstance(points, tuple) and shape is None:
            points, shape = points  # as optimal_wcs returns them
        return self._image_target(Image(points, shape))

    def _image_target(self, image: Image, threads: int | None = None) -> Target:
        third = None
        if self._spectral is not None and (third := image.third_axis()) is None:
            raise ValueError(
                "the samples have spectral coordinates, so wcs needs a spectral axis; "
                "optimal_wcs(coordinates, spectral=...) makes one"
            )
        frame, lon, lat = image.sky()
        points = self._points(lon, lat, third, "the third axis of wcs", is_grid=True)
        return Target(points, self._engine_in(frame, threads), {"wcs": image.wcs})

    def _listed_target(
        self, points: Any, spectral: Any, threads: int | None = None
    ) -> Target:
        positions = as_skycoord(points, "points")
        if (spectral is None) != (self._spectral is None):
            raise ValueError(
                "spectral must be given for the points if, and only if, it was given "
                "for the samples"
            )
        frame = as_frame(positions, "points")
        if not is_one_frame(frame):
            raise ValueError(
                f"points has a {frame.name} frame that differs from point to point; "
                "transform them to one frame, such as ICRS"
            )
        shape = positions.shape or (1,)
        lon, lat = (angle.reshape(shape) for angle in angles(positions))
        third = None if spectral is None else take_spectral(spectral, "spectral")
        found = self._points(lon, lat, third, "spectral", is_grid=False)
        kept = [np.broadcast_to(positions, found.shape).copy()]
        if third is not None:
            values = np.broadcast_to(third.values, found.shape).copy()
            kept.append(with_unit(values, third.unit))
        return Target(found, self._engine_in(frame, threads), {"points": tuple(kept)})

    def _points(
        self, lon: Floats, lat: Floats, third: Spectral | None, name: str, is_grid: bool
    ) -> Points:
        vectors = unit_vectors(lon.ravel(), lat.ravel())
        if third is None or self._spectral is None:
            return Points(lon.shape, lambda a, b: [v[a:b] for v in vectors], is_grid)
        depth = convert(third, self._spectral, self._equivalencies, name)
        try:
            parts = np.broadcast_arrays(*(v.reshape(lon.shape) for v in vectors), depth)
        except ValueError:
            raise ValueError(
                f"{name} has shape {depth.shape}, which does not broadcast with "
                f"that of the points, {lon.shape}"
            ) from None
        shape = parts[0].shape
        return Points(shape, lambda a, b: [part.flat[a:b] for part in parts], is_grid)

    def _engine_in(self, frame: Any, threads: int | None = None) -> Engine:
        """The samples indexed in a frame. The last few are kept."""
        if same_frame(self._positions.frame, frame):
            return self._engine
        for known, engine in self._other_frames:
            if same_frame(known, frame):
                return engine
        threads = self._thread_count(threads)
        columns, values, error, mask = self._engine.samples()
        columns[:3] = directions(self._positions, frame, threads)
        taken = take_measurements(values, error, mask, len(values))
        engine = Engine(columns, taken, self._engine.geometry, threads)
        # Replaced whole, so that another thread never sees it half changed.
        self._other_frames = ((frame, engine), *self._other_frames)[:_FRAMES_KEPT]
        return engine

    def _fit(self, target: Target, *arguments: Any) -> Fit:
        fit = super()._fit(target, *arguments)
        # Where nothing was fitted, there has been a warning already.
        if any(self._model.order[:2]) and fit.status.min(initial=1) == Status.OK:
            positions = self._engine.positions
            if line := describe_line(positions[:3]):
                warn(line)
        return fit

    def _as_given(self, widths: tuple[float | None, ...]) -> Any:
        each = with_axis_units(widths, self._axis_units)
        if widths[0] != widths[1]:
            return each
        return each[0] if self._spectral is None else each[1:]

    def _choose_window(
        self,
        columns: Columns,
        order: Powers,
        support: str,
        period: tuple[float | None, ...],
    ) -> tuple[float, ...]:
        third = None if self._spectral is None else columns[3]
        window = choose_sky_window(columns[:3], third, order, support)
        window[:2] /= self._radians
        return tuple(window.tolist())

    def _arguments(self) -> dict[str, Any]:
        columns, values, error, mask = self._engine.samples()
        arguments: dict[str, Any] = self._options() | {
            "coordinates": unmasked(self._positions),
            "values": with_unit(values, self._unit),
            "error": None if error is None else with_unit(error, self._unit),
            "mask": mask,
            "spectral_axis": self._spectral_axis,
            "equivalencies": self._equivalencies,
            "threads": self._threads,
        }
        if self._spectral is not None:
            arguments["spectral"] = self._spectral._replace(values=columns[3]).dressed()
        if len(shape := self._sample_shape) > 1:
            for name in "coordinates", "values", "error", "mask", "spectral":
                if (flat := arguments.get(name)) is not None:
                    arguments[name] = flat.reshape(shape + flat.shape[1:])
        return arguments
