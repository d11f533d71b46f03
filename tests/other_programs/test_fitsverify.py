"""NASA's fitsverify finds no error in what the commands write."""

import re
import shlex
import shutil
import subprocess

import pytest

pytestmark = pytest.mark.skipif(
    not shutil.which("fitsverify"), reason="needs the program fitsverify"
)
EVERY_OUTPUT = (
    "--outputs error count weight distance_weight reduced_chi2 coefficients "
    "covariance gradient order"
)


def assert_valid(path):
    report = subprocess.run(["fitsverify", path], capture_output=True, text=True)
    text = report.stdout + report.stderr
    assert re.search(r"Verification found \d+ warning\(s\) and 0 error", text), text


@pytest.mark.parametrize(
    "command",
    [
        f"grid image.fits {EVERY_OUTPUT}",
        f"grid cube.fits {EVERY_OUTPUT}",
        "grid stokes.fits",
        "grid integers.fits",
        "grid distorted.fits",
        "grid image.fits --like distorted.fits",
        "grid bare.fits",
        "grid 'sky é.fits' --projection CAR --center 150 2 --size 20pix",
        "grid ifu.ecsv --pixel 3arcmin 0.1um",
        "grid flat.csv",
        "grid dish.fits --beam 5arcmin --doppler radio",
        "grid dish.fits --window 5arcmin --tile 16",
        f"grid image.fits --healpix 4096 {EVERY_OUTPUT}",
        "grid dish.fits --healpix 2048 --nested",
        "grid 'sky é.fits' --healpix 1 --order 0 --window 90deg",
        "resize image.fits --zoom 1.5",
        "resize distorted.fits --zoom 0.5",
        "resize integers.fits --zoom 2",
        "resize stokes.fits --zoom 2 --method fourier",
        "resize bare.fits --shape 7 9",
    ],
)
def test_made_up_inputs(written, command):
    for flag, module in ("--healpix", "astropy_healpix"), ("--tile", "dask"):
        if flag in command:
            pytest.importorskip(module)
    assert_valid(written(*shlex.split(command)))


def test_a_gridded_cube_can_be_resized(written, tmp_path):
    cube = written("grid", "dish.fits").rename(tmp_path / "cube.fits")
    assert_valid(written("resize", cube, "--shape", 9, 9))


@pytest.mark.parametrize(
    "command",
    [
        "grid muse_udf_cube.fits",
        "grid gbt_simulated_map.fits",
        "grid salsa_hi_spectra.fits",
        "grid aia_171_sun.fits",
        "grid decam_z_dithers/*ooi*",
        "resize muse_bright_cube.fits --zoom 0.5",
        "resize aia_171_sun.fits --zoom 0.5",
        "resize decam_z_dithers/*ooi* --zoom 2",
    ],
)
def test_real_observations(written, observations, command):
    verb, pattern, *rest = command.split()
    files = sorted(observations.glob(pattern))[: 1 if verb == "resize" else None]
    assert_valid(written(verb, *files, *rest))
