"""Four exposures with errors, from files to a file, against drizzle and SWarp."""

import shutil
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from astropy.io import fits
from harness import THREADS, Row, peer_python, time_program

SIDE = 2048
TURNS = 10, 13, 16, 19

_DRIZZLE = """
import sys
import numpy as np
from astropy.io import fits
from astropy.wcs import WCS
from drizzle.resample import Drizzle
from drizzle.utils import calc_pixmap

header = fits.getheader("ours.fits")
target, shape = WCS(header), (header["NAXIS2"], header["NAXIS1"])
stack = Drizzle(out_shape=shape, disable_ctx=True)
for name in sys.argv[1:]:
    with fits.open(name) as hdus:
        image, error = (np.asarray(hdu.data, np.float32) for hdu in hdus)
        pixmap = calc_pixmap(WCS(hdus[0].header), target, shape=image.shape)
    stack.add_image(image, exptime=1, pixmap=pixmap, weight_map=error**-2)
fits.writeto("drizzle.fits", stack.out_img)
"""


def write_exposures(folder: Path) -> list[str]:
    """A sky of 5 with a noise of 1."""
    rng, names = np.random.default_rng(0), []
    for k, turn in enumerate(np.radians(TURNS)):
        cos, sin = np.cos(turn) / 36000, np.sin(turn) / 36000
        header = fits.Header({"CTYPE1": "RA---TAN", "CTYPE2": "DEC--TAN"})
        header.update(
            CRVAL1=150.0, CRVAL2=2.0, CRPIX1=SIDE / 2 + 7 * k, CRPIX2=SIDE / 2
        )
        header.update(CD1_1=-cos, CD1_2=sin, CD2_1=sin, CD2_2=cos)
        image = rng.normal(5, 1, (SIDE, SIDE)).astype(np.float32)
        error = rng.uniform(0.95, 1.05, image.shape).astype(np.float32)
        hdus = [fits.PrimaryHDU(image, header), fits.ImageHDU(error, name="ERR")]
        names.append(f"exposure{k}.fits")
        fits.HDUList(hdus).writeto(folder / names[-1])
        # SWarp wants the image and its weights in files of their own.
        hdus[0].writeto(folder / f"swarp{k}.fits")
        fits.writeto(folder / f"swarp{k}.weight.fits", error**-2, header)
    return names


def run(command: list[Any], folder: Path, output: str) -> tuple[float, float]:
    """The best of two times of a whole program, and its peak memory in GB."""
    runs = []
    for _ in range(2):
        (folder / output).unlink(missing_ok=True)
        runs.append(time_program(command, folder))
    stack = fits.getdata(folder / output)
    middle = stack[tuple(slice(n // 2 - 200, n // 2 + 200) for n in stack.shape)]
    if not (abs(middle.mean() - 5) < 0.02 and middle.std() < 0.6):
        raise RuntimeError(f"{output} is not a stack of the exposures")
    return min(runs)


def exposures() -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        names = write_exposures(folder)
        grid = [sys.executable, "-m", "resampler", "grid", *names, "-q"]
        seconds, memory = run([*grid, "-o", "ours.fits"], folder, "ours.fits")
        work = f"four {SIDE}² exposures"
        script = [peer_python("drizzle"), "-I", "-c", _DRIZZLE, *names]
        theirs, their_memory = run(script, folder, "drizzle.fits")
        yield Row(work, seconds, theirs, "drizzle", at_least=1)
        yield Row(
            "  peak memory",
            memory,
            their_memory,
            "drizzle",
            ratio=memory,
            at_most=1.5,
            unit="GB",
        )
        if swarp := shutil.which("SWarp") or shutil.which("swarp"):
            options = (
                f"-WEIGHT_TYPE MAP_WEIGHT -COMBINE_TYPE WEIGHTED -SUBTRACT_BACK N "
                f"-VERBOSE_TYPE QUIET -WRITE_XML N -NTHREADS {THREADS}"
            )
            images = [f"swarp{k}.fits" for k in range(len(names))]
            theirs, their_memory = run(
                [swarp, *images, *options.split()], folder, "coadd.fits"
            )
            yield Row(work, seconds, theirs, "SWarp")
            yield Row("  peak memory", memory, their_memory, "SWarp", unit="GB")
        else:
            print("SWarp is not installed, so it is left out", file=sys.stderr)


CASES = {"exposures": exposures}
