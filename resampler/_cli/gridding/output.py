"""The files that are written, and the report on the terminal."""

import argparse
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import numpy as np
from astropy.io import fits

from ..._extras import require
from ..._gridding.pipeline import MapPlan, SampleSet
from ..._result.plot import save_figure
from ..._result.write import staged
from ..._result.zarr_store import check_target
from ...io import Samples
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
    add("--overwrite", action="store_true", help="replace files that exist")
    add("-q", "--quiet", action="store_true", help="print only warnings and errors")


def check(args: argparse.Namespace) -> None:
    """Refuse what cannot be written, before any work is done."""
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
    shape = " x ".join(map(str, target.shape[::-1]))
    kinds = f", {' '.join(target.world().wcs.ctype)}" if settings.space.on_sky else ""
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
    with ExitStack() as pictures, staged(args.output, args.overwrite) as partial:
        written = samples.write(plan, evaluation, partial, header)
        _report_fit(args, written.statuses, written.chi2)
        for name, subject in (
            (args.plot, written.load),
            (args.tune_plot, lambda: tuning),
        ):
            if name:
                figure = pictures.enter_context(save_figure(name, args.overwrite))
                subject().plot(figure=figure)
                figure.draw_without_rendering()
    names = filter(None, (args.output, args.plot, args.tune_plot))
    say(args, f"wrote {' and '.join(names)}")


def _report_fit(args: argparse.Namespace, counts: dict[str, int], chi2: Any) -> None:
    """Say how many pixels have each status; refuse a map in which none is fitted."""
    size, fitted = sum(counts.values()), counts.get("OK", 0)
    others = ", ".join(f"{n} {name}" for name, n in counts.items() if name != "OK")
    if not fitted:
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
