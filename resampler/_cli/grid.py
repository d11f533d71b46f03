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
INTRODUCTION = f"""\
usage: resampler grid FILE [FILE ...] -o MAP.fits [options]

{HELP}

examples:
  resampler grid scan.fits -o map.fits --plot map.png
  resampler grid raw_scans*.fits -o map.fits --beam 2.8arcmin --destripe
  resampler grid spectra.fits -o cube.fits --select IFNUM=0 --channels 1000:3000

most maps need only these:
  -o MAP.fits           the file to write
  --plot PNG            also draw the map
  --beam Q              the telescope's beam, if the file does not state it
  --destripe            remove drifts, and match the levels of scans or images
  --value COLUMN        the column to map, if there are several
  --pixel Q             the size of a pixel, such as 5arcsec

Every option follows.

"""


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
    destriping.warn_of_levels(args, samples)
    if isinstance(samples, SamplesInMemory):
        kept, found = destriping.destriped(args, samples.example, options)
        kept = cross_validation.without_outliers(args, kept, options)
        kept, tuning = cross_validation.tuned(args, kept, options)
        samples = (
            destriping.DestripedSamples(kept, found) if found else SamplesInMemory(kept)
        )
        options |= tuning.options if tuning else {}
    plan = plan_map(samples, options, request)
    if (
        tuning
        and request.sets_pixels
        and (wider := cross_validation.widths_for_pixels(args, plan))
    ):
        plan = plan_map(samples, options | wider, request)
    output.report_plan(args, plan)
    output.save(args, samples, plan, fitting.evaluation(args, samples.example), tuning)
