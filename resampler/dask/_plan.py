"""From samples, a target and options to a lazy fit. All is checked here, once."""

import inspect
import math
import uuid
from collections.abc import Callable
from dataclasses import fields, replace
from typing import Any

import numpy as np

from .._inputs import with_unit
from .._polynomial.model import Geometry
from .._polynomial.points import take_grid
from .._result.data import DEFAULT_OUTPUTS, ENTRY_AXES, FitData, outputs_held
from .._sky.cube import check_channels, place_channels, with_channel_axis
from .._sky.image import Image
from .._sky.spectral import channel_wcs
from .._warnings import held_back
from . import _graph
from ._fit import LazyFit
from ._job import Block, Job, point_bytes, sample_arguments
from ._shuffle import ParcelShuffle
from ._source import Source, shared_error
from ._space import Flat, Sky, Space
from ._targets import Cutout, GridTiles, ImageTiles, Tiles
from ._tiling import Chunks, auto_chunks, given_chunks, tiles_of
from ._window import whole_window

# An option is tiled only once it is known how far from a point it looks.
_TILED = {"window", "order", "sigma", "alpha", "error_weighting", "support", "period"}
_TILED |= {"lower_order", "edge", "edge_threshold", "threads", "kernel", "adaptive"}
# Whether float32 can hold these depends on the data, which have not been read yet.
_ALWAYS_DOUBLE = ("weight", *ENTRY_AXES)


class Plan:
    """The options of a fit, with a resampler of no samples that has checked them."""

    def __init__(self, source: Source, space: Space, options: dict[str, Any]) -> None:
        options = dict(options)
        outputs = options.pop("outputs", DEFAULT_OUTPUTS)
        if np.iterable(outputs) and not isinstance(outputs, str):
            outputs = tuple(outputs)
        self._evaluation = outputs, options.pop("fill_value", math.nan), None, None
        _refuse_untiled(options, space)
        if options.get("threads") is None:
            options["threads"] = 1
        if (error := shared_error(source)) is not None:
            options["error"] = error

        class Probe(space.resampler):  # type: ignore[name-defined]
            def _choose_window(self, _: Any, *rule: Any) -> tuple[float, ...]:
                usual, radians = super()._choose_window, getattr(self, "_radians", None)
                return whole_window(
                    source,
                    space.seen_by(self),
                    lambda columns: usual(columns, *rule),
                    lambda window: Geometry(window, rule[-1], radians),
                )

        empty = np.empty(0, source.record(source.channels))
        self.probe = Probe(**options, **sample_arguments(space, source.labels, empty))
        if options.get("window") is None:
            options["window"] = self.probe.window
        self._source, self._space, self._options = source, space, options

    def on_grid(self, axes: Any, chunks: Any) -> LazyFit:
        assert isinstance(self._space, Flat)
        columns = take_grid(axes, self._space.units)
        if not all(map(len, columns)):
            raise ValueError("an axis of the grid is empty; each needs a coordinate")
        given = tuple(map(with_unit, map(np.array, columns), self._space.units))
        period = self.probe._engine.geometry.period
        target = GridTiles(given, list(map(np.asarray, given)), period)
        shape = tuple(map(len, columns))[::-1]
        return self._lazy(self._space, target, shape, chunks, {"grid": given})

    def on_wcs(self, wcs: Any, shape: Any, chunks: Any, spectral_axis: Any) -> LazyFit:
        assert isinstance(self._space, Sky)
        image, channels = Image(wcs, shape), self._source.channels
        corner = Cutout(image.wcs, image.shape, _corner(image.shape))
        varies = self.probe._image_target(corner).points.shape
        fitted = tuple(np.where(np.greater(varies, 1), image.shape, 1).tolist())
        axes = check_channels(image, fitted, channels)
        wcs = image.wcs
        if spectral_axis is not None:
            axis = channel_wcs(spectral_axis, channels)
            wcs = with_channel_axis(image, axes, axis, channels[-1])
        space = self._space.seen_by(self.probe, corner.sky()[0])
        return self._lazy(
            space,
            ImageTiles(image, space),
            fitted,
            chunks,
            {"wcs": wcs},
            lambda fit: place_channels(fit, axes, len(channels)),
        )

    def _lazy(
        self,
        space: Space,
        target: Tiles,
        shape: tuple[int, ...],
        chunks: Any,
        place: dict[str, Any],
        arrange: Callable[[FitData], None] = lambda fit: None,
    ) -> LazyFit:
        """``arrange`` moves the axes (channels..., *shape) to their final order."""
        source, probe = self._source, self.probe
        with held_back():
            small = probe._fit(target.target(probe, _corner(shape)), *self._evaluation)
        held = {name: getattr(small, name) for name in outputs_held(small)}
        dtypes = {
            name: np.dtype(float) if name in _ALWAYS_DOUBLE else array.dtype
            for name, array in held.items()
        }
        adaptive = small.options.get("adaptive") is not None
        auto = auto_chunks(source, shape, point_bytes(small, dtypes), adaptive)
        chunks = _chunks_before(arrange, chunks, auto)
        blocks, tiles = chunks[: -len(shape)], tiles_of(chunks[-len(shape) :])
        if adaptive and any(len(lengths) > 1 for lengths in blocks):
            raise ValueError(
                "adaptive gives all channels one kernel, so chunks cannot divide the "
                "channels; give -1 for their axes"
            )
        packed = [
            Block(cuts, source.record(tuple(cut.stop - cut.start for cut in cuts)))
            for cuts in tiles_of(blocks)
        ]
        groups = math.prod(map(len, _graph.channel_groups(source, blocks)))
        geometry = probe._engine.geometry
        job = Job(
            uuid.uuid4().hex,
            space,
            source.labels,
            target,
            tiles,
            packed,
            # A sample's adaptive kernel comes from a fit in a window around it.
            tuple(width * (1 + adaptive) for width in geometry.position_window),
            geometry.position_period,
            ParcelShuffle(source.n_chunks * groups, len(tiles) * len(packed) + 1),
            self._options,
            self._evaluation,
            dtypes,
        )
        entries = {name: each.shape[small.status.ndim :] for name, each in held.items()}
        arrays, warning_value, run = _graph.build(job, source, chunks, entries)
        described = {field.name: getattr(small, field.name) for field in fields(small)}
        described |= arrays | place
        quiet = LazyFit(**described)
        fit = replace(quiet, value=warning_value)
        for each in quiet, fit:
            arrange(each)
            for name, array in held.items():
                if hasattr(array, "unit"):
                    getattr(each, name).unit = array.unit
        fit._run, fit._quiet = run, {fit.value.name: quiet.value}
        return fit


def _refuse_untiled(options: dict[str, Any], space: Space) -> None:
    known = inspect.signature(space.resampler).parameters
    for name, given in options.items():
        if name == "progress":
            raise ValueError(
                "progress is no option of a lazy fit; give it to compute() or write()"
            )
        if name not in known:
            allowed = sorted(_TILED & known.keys() | {"outputs", "fill_value"})
            raise TypeError(f"{name} is no option; they are {', '.join(allowed)}")
        if name not in _TILED and given is not known[name].default:
            raise ValueError(
                f"{name} cannot be applied tile by tile; leave it out, or fit in memory"
            )


def _corner(shape: tuple[int, ...]) -> tuple[slice, ...]:
    return tuple(slice(0, min(length, 2)) for length in shape)


def _chunks_before(arrange: Callable[[FitData], None], given: Any, auto: Chunks) -> Any:
    """The chunks that become the given ones when the axes are arranged."""
    # Each axis is marked by its stride, in an array that has no memory behind it.
    shape = tuple(map(sum, auto))
    marks = range(1, len(shape) + 1)
    marked = np.lib.stride_tricks.as_strided(np.empty(1, np.uint8), shape, marks)
    trial = FitData(value=marked, status=None)
    arrange(trial)
    order = [stride - 1 for stride in trial.value.strides]
    wanted = given_chunks(given, trial.value.shape, tuple(auto[k] for k in order))
    moved = dict(zip(order, wanted, strict=True))
    return tuple(moved.get(axis, usual) for axis, usual in enumerate(auto))
