"""The files that are written, and the report on the terminal."""

import argparse
import math
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import numpy as np
from astropy.io import fits

from ..._extras import require
from ..._gridding.pipeline import MapPlan, SampleSet, WrittenMap
from ..._result.plot import STRETCHES, save_figure
from ..._result.write import staged
from ..._result.zarr_store import check_target
from ..._targets.healpix import HealpixMap
from ...io import Samples
from . import cluster
from .parsing import as_list, show

_MOST_NOTES = 12


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add(
        "-o",
        "--output",
        required=True,
        metavar="MAP.fits",
        help="the file to write; Zarr if it ends in .zarr",
    )
    add("--plot", metavar="PNG", help="also draw the map, as PNG, PDF or SVG")
    add(
        "--plot-stretch",
        choices=STRETCHES,
        help="its colour scale (default: linear, or asinh if sources are bright)",
    )
    add(
        "--plot-channel",
        type=int,
        metavar="N",
        help="the plane of a cube to draw, counted from 0 (default: their mean)",
    )
    add("--overwrite", action="store_true", help="replace files that exist")
    add("-q", "--quiet", action="store_true", help="print only warnings and errors")


def check(args: argparse.Namespace) -> None:
    """Refuse what cannot be written, before any work is done."""
    if not args.plot and (args.plot_stretch or args.plot_channel is not None):
        raise ValueError("--plot-stretch and --plot-channel need --plot")
    if args.healpix is not None and cluster.is_wanted(args):
        raise ValueError(
            "--healpix does not run on Dask; leave out --workers, --memory-limit, "
            "--scheduler and --tile"
        )
    planes = (args.error, args.variance, args.weight, args.flags)
    named = [*args.files, *(item for items in planes for item in items or ())]
    taken = {
        Path(form).expanduser().resolve()
        for name in named
        if isinstance(name, str)
        for form in (name, name.rpartition("[")[0])
    }
    for name in filter(None, (args.output, args.plot, args.tune_plot)):
        path = Path(name).expanduser().resolve()
        if path in taken:
            raise ValueError(f"{name} is named twice; write to another file")
        taken.add(path)
        check_target(name, args.overwrite)
    for option, name in ("--plot", args.plot), ("--tune-plot", args.tune_plot):
        if name:
            canvas = require("matplotlib.backend_bases", "plot").FigureCanvasBase
            kinds = canvas.get_supported_filetypes()
            if (Path(name).suffix[1:].lower() or "png") not in kinds:
                raise ValueError(
                    f"{option} {name} must end in one of {', '.join(kinds)}"
                )


def say(args: argparse.Namespace, text: str) -> None:
    if not args.quiet:
        print(text, flush=True)


def report_samples(args: argparse.Namespace, samples: Samples, count: int) -> None:
    channels = "".join(f" x {n}" for n in samples.values.shape[1:])
    files = args.files[0] if len(args.files) == 1 else f"{len(args.files)} files"
    say(args, f"read {count}{channels} samples from {files}")
    for note in samples.notes[:_MOST_NOTES]:
        say(args, f"  {note}")
    if len(samples.notes) > _MOST_NOTES:
        say(args, "  and so on; the header of the map lists them all")


def report_plan(args: argparse.Namespace, plan: MapPlan) -> None:
    def sizes(given: Any) -> str:
        known = (size for size in as_list(given) if size is not None)
        return ", ".join(dict.fromkeys(map(show, known)))

    target, settings = plan.pixels.target, plan.settings
    if isinstance(target, HealpixMap):
        say(args, f"map: pixels of {sizes(plan.pixels.sizes)} {target.describe()}")
    else:
        shape = " x ".join(map(str, target.shape[::-1]))
        on_sky = settings.space.on_sky
        kinds = f", {' '.join(target.world().wcs.ctype)}" if on_sky else ""
        say(args, f"map: {shape} pixels of {sizes(plan.pixels.sizes)}{kinds}")
    order = settings.model.order
    parts = {
        "order": ", ".join(map(str, order if len(set(order)) > 1 else order[:1])),
        "window": sizes(settings.window),
        "kernel": " ".join(args.kernel or ()),
        "sigma": sizes(settings.sigma),
        "adaptive": ", ".join(args.adaptive or ()),
    }
    say(args, "fit: " + "; ".join(" ".join(part) for part in parts.items() if part[1]))


def save(
    args: argparse.Namespace,
    samples: SampleSet,
    plan: MapPlan,
    evaluation: dict[str, Any],
    tuning: Any,
) -> None:
    """Fit and write the map. Nothing is kept unless it and every picture succeed."""
    header = _history(args, samples.example)
    channel = _plotted_channel(args, samples.example, plan)
    with ExitStack() as pictures, staged(args.output, args.overwrite) as partial:
        written = samples.write(plan, evaluation, partial, header)
        _report_fit(args, written)
        for name, subject, style in (
            (
                args.plot,
                written.load,
                {"channel": channel, "stretch": args.plot_stretch},
            ),
            (args.tune_plot, lambda: tuning, {}),
        ):
            if name:
                figure = pictures.enter_context(save_figure(name, args.overwrite))
                subject().plot(figure=figure, **style)
                figure.draw_without_rendering()
    names = filter(None, (args.output, args.plot, args.tune_plot))
    say(args, f"wrote {' and '.join(names)}")


def _plotted_channel(
    args: argparse.Namespace, samples: Samples, plan: MapPlan
) -> tuple[int, ...] | None:
    """Checked before the fit, whose work a failing picture would lose."""
    if args.plot_channel is None:
        return None
    target = plan.pixels.target
    own = target.shape[: -1 if isinstance(target, HealpixMap) else -2]
    planes = [n for n in (*samples.values.shape[1:], *own) if n > 1] or [1]
    if not 0 <= args.plot_channel < math.prod(planes):
        raise ValueError(
            f"--plot-channel is {args.plot_channel}, but the planes of this map are "
            f"numbered from 0 to {math.prod(planes) - 1}"
        )
    index = np.unravel_index(args.plot_channel, planes)
    return None if planes == [1] else tuple(map(int, index))


def _without_blank_planes(counts: dict[str, int], reached: Any) -> dict[str, int]:
    """A plane without samples has the bad points of any other, and nothing else."""
    blank = reached.size - np.count_nonzero(reached)
    pixels = sum(counts.values()) // reached.size
    bad = counts.get("BAD_POINT", 0) // reached.size
    less = {"BAD_POINT": blank * bad, "NO_SAMPLES": blank * (pixels - bad)}
    left = {name: int(n - less.get(name, 0)) for name, n in counts.items()}
    return {name: n for name, n in left.items() if n}


def _report_fit(args: argparse.Namespace, written: WrittenMap) -> None:
    """Say how many pixels have each status; refuse a map in which none is fitted."""
    counts, reached, chi2 = written.statuses, np.asarray(written.reached), written.chi2
    if reached.any() and (blank := reached.size - np.count_nonzero(reached)):
        say(args, f"{blank} of {reached.size} channels have no samples, and are blank")
        counts = _without_blank_planes(counts, reached)
    size, fitted = sum(counts.values()), counts.get("OK", 0)
    others = ", ".join(f"{n} {name}" for name, n in counts.items() if name != "OK")
    if not fitted:
        others = others or "the window reaches the centre of none"
        raise ValueError(f"no pixel could be fitted ({others}), so nothing is written")
    share = f"{fitted} of {size} pixels ({fitted / size:.0%})"
    say(args, f"fitted {share}" + (f"; {others}" if others else ""))
    if chi2 is not None:
        _report_chi2(args, np.asarray(chi2))


def _report_chi2(args: argparse.Namespace, chi2: Any) -> None:
    known = chi2[np.isfinite(chi2)]
    if known.size:
        median = np.median(known)
        hint = (
            ": the samples scatter more than their errors say, so the map's errors "
            "are too small; --error none takes them from the scatter"
        )
        say(args, f"median reduced chi2 {median:.3g}{hint if median > 4 else ''}")


def _history(args: argparse.Namespace, samples: Samples) -> fits.Header:
    lines = [f"input: {Path(name).name}" for name in args.files]
    for name in ("offset", "scale"):
        if given := getattr(args, name):
            lines.append(f"{name}: {', '.join(map(str, given))}")
    header = fits.Header()
    for line in (*lines, *samples.notes):
        header.add_history(line.encode("unicode_escape").decode())
    return header
