"""``resampler grid``: from files to a map."""

import argparse
from contextlib import nullcontext

from .._gridding.pipeline import SampleSet, SamplesInMemory, check_makes_map, plan_map
from .gridding import (
    cluster,
    cross_validation,
    destriping,
    fitting,
    output,
    pixels,
    reading,
)

HELP = "Fit a map or a cube to the samples in tables, images or cubes."


def add_arguments(parser: argparse.ArgumentParser) -> None:
    for group in (
        output,
        reading,
        pixels,
        fitting,
        destriping,
        cross_validation,
        cluster,
    ):
        group.add_arguments(parser)


def run(args: argparse.Namespace) -> None:
    output.check(args)
    if on_dask := cluster.is_wanted(args):
        cross_validation.refuse_on_cluster(args)
    reading.pair_companions(args)
    destriping.check(args, on_dask)
    with cluster.running(args) if on_dask else nullcontext():
        _grid(args, cluster.read(args) if on_dask else _read(args))


def _read(args: argparse.Namespace) -> SampleSet:
    return SamplesInMemory(pixels.in_map_units(args, reading.read(args)))


def _grid(args: argparse.Namespace, samples: SampleSet) -> None:
    output.report_samples(args, samples.example, samples.count)
    request = pixels.request(args, samples.example)
    check_makes_map(samples, request)
    options, tuning = fitting.options(args, samples.example), None
    if isinstance(samples, SamplesInMemory):
        kept, found = destriping.destriped(args, samples.example, options)
        kept = cross_validation.without_outliers(args, kept, options)
        kept, tuning = cross_validation.tuned(args, kept, options)
        samples = (
            destriping.DestripedSamples(kept, found) if found else SamplesInMemory(kept)
        )
        options |= tuning.options if tuning else {}
    plan = plan_map(samples, options, request)
    output.report_plan(args, plan)
    output.save(args, samples, plan, fitting.evaluation(args, samples.example), tuning)
