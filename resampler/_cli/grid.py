"""``resampler grid``: from files to a map."""

import argparse

from .gridding import cluster, fitting, output, reading, smoothing, target, validating

HELP = "Fit a map or a cube to the samples in tables, images or cubes."


def add_arguments(parser: argparse.ArgumentParser) -> None:
    for group in (output, reading, target, fitting, smoothing, validating, cluster):
        group.add_arguments(parser)


def run(args: argparse.Namespace) -> None:
    output.check(args)
    if cluster.is_wanted(args):
        from .gridding import tiled

        validating.refuse_on_cluster(args)
        tiled.run(args)
        return
    samples = target.in_map_units(args, reading.read(args))
    output.report_samples(args, samples, len(samples))
    target.refuse_line(args, samples)
    options = fitting.options(args, samples) | smoothing.options(args, samples.on_sky)
    samples = validating.without_outliers(args, samples, options)
    samples, tuning = validating.tuned(args, samples, options)
    options |= tuning.options if tuning else {}
    resampler = samples.resampler(**options)
    place = target.choose(args, samples, resampler.window)
    wider = None if "window" in options else place.least_window(resampler.window)
    if wider is not None:
        resampler = samples.resampler(**options, window=wider)
    output.report_plan(args, place, resampler)
    fit = place.evaluate(resampler, **fitting.evaluation(args, samples))
    output.save(args, samples, fit, tuning)
