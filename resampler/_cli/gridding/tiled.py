"""``resampler grid`` on Dask: the same choices, made from an outline of the samples."""

import argparse
import math
from contextlib import AbstractContextManager, nullcontext
from dataclasses import replace
from functools import partial
from typing import Any

from ..._result import Fit
from ..._result.write import staged
from ...dask import LazyFit, LazySamples
from ...dask._cluster import connect, start_cluster
from ...dask._files import open_files
from ...dask._outline import Outline
from ...dask._plan import Plan
from ...io import Samples
from . import fitting, output, reading, smoothing, target

_PIXELS_FOR_MEDIAN = 2**20


def run(args: argparse.Namespace) -> None:
    with _cluster(args):
        readers = [partial(reading.read_file, args, k) for k in range(len(args.files))]
        finish = partial(target.in_map_units, args)
        samples, example = open_files(args.files, readers, finish)
        output.report_samples(args, example, samples._source.size)
        evaluation = fitting.evaluation(args, example)
        progress = evaluation.pop("progress")
        options = fitting.options(args, example) | evaluation
        options |= smoothing.options(args, example.on_sky)
        plan = Plan(samples._source, samples._space, options)
        place = _choose(args, samples, example, plan.probe.window)
        wider = None if "window" in options else place.least_window(plan.probe.window)
        if wider is not None:
            plan = Plan(samples._source, samples._space, options | {"window": wider})
        output.report_plan(args, place, plan.probe)
        chunks = _chunks(args.tile)
        if place.wcs is None:
            fit = plan.on_grid(place.axes, chunks)
        else:
            fit = plan.on_wcs(place.wcs, place.shape, chunks, samples.spectral_axis)
        _save(args, example, fit, progress)


def _cluster(args: argparse.Namespace) -> AbstractContextManager[Any]:
    if args.scheduler is not None:
        return connect(args.scheduler)
    if args.workers is None and args.memory_limit is None:
        return nullcontext()
    return start_cluster(args.workers, args.memory_limit)


def _chunks(tile: list[int] | None) -> Any:
    if tile is None:
        return None
    return tile[0] if len(tile) == 1 else tuple(tile[::-1])


def _choose(
    args: argparse.Namespace, samples: LazySamples, example: Samples, window: Any
) -> target.Target:
    if args.like and example.on_sky and example.spectral is None:
        return target.choose(args, example, window)  # no position matters
    outline = Outline(samples._source, samples._space)

    def stand_in() -> Samples:
        found = outline.arguments()
        coordinates, spectral = found["coordinates"], found.get("spectral")
        return replace(example, coordinates=coordinates, spectral=spectral)

    target.refuse_line(args, stand_in())
    if args.like or not example.on_sky:
        return target.choose(args, stand_in(), window)
    return outline.cover(
        lambda: target.choose(args, stand_in(), window), lambda t: (t.wcs, t.shape)
    )


def _save(
    args: argparse.Namespace, example: Samples, fit: LazyFit, progress: bool
) -> None:
    chi2 = fit.reduced_chi2
    if chi2 is not None:
        step = math.ceil((chi2.size / _PIXELS_FOR_MEDIAN) ** (1 / chi2.ndim))
        chi2 = chi2[(slice(None, None, step),) * chi2.ndim]
    with output.saving(args) as draw, staged(args.output, args.overwrite) as partial:
        chi2, report = fit._stream(
            partial, output.history(args, example), progress, chi2
        )
        assert report is not None
        output.report_fit(
            args, {s.name: n for s, n in report.statuses.items() if n}, chi2
        )
        if args.plot:
            draw(Fit.read(partial))
