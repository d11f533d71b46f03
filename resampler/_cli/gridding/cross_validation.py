"""The options that let the samples judge themselves: outliers and tuning."""

import argparse
from dataclasses import replace
from typing import Any

from ..._gridding.pipeline import MapPlan
from ..._tuning import Tuning, tune
from ...io import Samples
from ...io._samples import like_values
from .output import say


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("cross-validation").add_argument
    add(
        "--reject-outliers",
        nargs="?",
        type=float,
        const=5.0,
        metavar="THRESHOLD",
        help="leave out glitches and cosmic rays: samples that miss the prediction of "
        "their neighbours by this many standard deviations (default: 5)",
    )
    add(
        "--tune",
        action="store_true",
        help="choose whichever of the order, sigma and window are not given, by how "
        "well the samples predict each other",
    )
    add("--tune-plot", metavar="PNG", help="--tune, and draw the scores of the trials")


def refuse_on_cluster(args: argparse.Namespace) -> None:
    if args.tune or args.tune_plot or args.reject_outliers is not None:
        raise ValueError(
            "--tune and --reject-outliers need all the samples in memory, so they do "
            "not work with Dask; use them without it, on a part of the samples"
        )


def without_outliers(
    args: argparse.Namespace, samples: Samples, options: dict[str, Any]
) -> Samples:
    if args.reject_outliers is None:
        return samples
    bad = samples.resampler(**options).outliers(args.reject_outliers)
    note = (
        f"rejected {bad.sum()} of {bad.size} values ({bad.mean():.2%}) as outliers "
        f"beyond {args.reject_outliers:g} sigma"
    )
    say(args, note)
    if samples.mask is not None:
        bad |= like_values(samples.mask, bad)
    return replace(samples, mask=bad, notes=(*samples.notes, note))


def tuned(
    args: argparse.Namespace, samples: Samples, options: dict[str, Any]
) -> tuple[Samples, Tuning | None]:
    """The samples with a note of the tuning, and its outcome, if it was asked for."""
    if not (args.tune or args.tune_plot):
        return samples, None
    best = tune(**samples, **options)
    note = (
        f"tuned: rms residual {best.score:.4g} at {best.n_samples} samples, "
        f"the best of {len(best.table)} fits"
    )
    say(args, note)
    return replace(samples, notes=(*samples.notes, note)), best


def widths_for_pixels(args: argparse.Namespace, plan: MapPlan) -> dict[str, Any]:
    """The tuned window and sigma, widened if sources would fall between the pixels."""
    if args.window or args.sigma:
        return {}
    tuned = plan.settings
    free = (True,) * len(tuned.automatic)
    chosen = tuned.smoothing._replace(free_window=free, free_sigma=free)
    wider = replace(tuned, smoothing=chosen).suited_to(plan.pixels.target)
    if wider.smoothing == chosen:
        return {}
    return {"window": wider.window, "sigma": wider.sigma}
