import gzip

import numpy as np
import pytest
from astropy import units as u
from astropy.io import fits
from astropy.nddata import CCDData, NDData, StdDevUncertainty
from astropy.wcs import WCS
from numpy.testing import assert_allclose, assert_array_equal

from resampler import fourier, spline
from resampler._cli import main

from .fields import KINDS, corners, make_wcs, star_field
from .reference import noise

pytestmark = pytest.mark.filterwarnings("ignore::astropy.wcs.FITSFixedWarning")


@pytest.fixture(autouse=True)
def _in_a_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def resize(*options, source="in.fits"):
    return main(["resize", str(source), "-o", "out.fits", *options])


def load(path, hdu=0, key=" "):
    with fits.open(path, memmap=False) as hdus:
        return NDData(hdus[hdu].data, wcs=WCS(hdus[hdu].header, hdus, key=key))


@pytest.mark.parametrize("method", ["cubic", "fourier"])
def test_the_file_holds_what_the_function_returns(method):
    a = star_field()
    image = CCDData(a, unit="Jy", wcs=make_wcs("cd"), mask=a > 0.999)
    image.uncertainty = StdDevUncertainty(1 + a)
    image.meta["OBJECT"] = "field"
    image.write("in.fits")
    assert resize("--shape", "50", "70", "--method", method, "--conserve", "sum") == 0
    function = fourier.resize if method == "fourier" else spline.resize
    expected, written = (
        function(image, (50, 70), conserve="sum"),
        CCDData.read("out.fits"),
    )
    assert_array_equal(written.data, expected.data)
    assert_array_equal(written.mask, expected.mask)
    assert_array_equal(written.uncertainty.array, expected.uncertainty.array)
    assert (written.unit, written.meta["OBJECT"]) == (u.Jy, "field")
    assert corners(written).separation(corners(expected)).max() < 1e-6 * u.arcsec


@pytest.mark.parametrize("kind", KINDS)
def test_each_distortion_is_written(kind):
    hdus = make_wcs(kind).to_fits(relax=True)
    hdus[0].data = star_field()
    hdus.writeto("in.fits", checksum=True)
    assert resize("--zoom", "0.4", "1.3", "--align", "edges") == 0
    slip = corners(load("out.fits")).separation(corners(load("in.fits")))
    assert slip.max() < 1e-5 * u.arcsec
    assert "CHECKSUM" not in fits.getheader("out.fits")


def test_a_tabulated_axis_keeps_its_table():
    waves = np.array([1.0, 2, 4, 8, 16])
    column = fits.Column("WAVE", "5D", dim="(1,5)", array=waves.reshape(1, 5, 1))
    cards = {"CTYPE1": "WAVE-TAB", "CUNIT1": "m", "PS1_0": "WAVES", "PS1_1": "WAVE"}
    image = fits.PrimaryHDU(np.ones(5), fits.Header(cards))
    table = fits.BinTableHDU.from_columns([column], name="WAVES")
    fits.HDUList([image, table]).writeto("in.fits")
    assert resize("--shape", "3") == 0
    assert_allclose(load("out.fits").wcs.pixel_to_world_values([0, 1, 2]), waves[::2])


def test_an_alternate_wcs_moves_too():
    header = make_wcs("pc").to_header()
    header.update(make_wcs("cd").to_header(key="B"))
    fits.writeto("in.fits", star_field(), header)
    assert resize("--zoom", "0.5", "--align", "edges") == 0
    for key in " B":
        before, after = (
            corners(load(name, key=key)) for name in ("in.fits", "out.fits")
        )
        assert after.separation(before).max() < 1e-6 * u.arcsec


@pytest.mark.parametrize(
    ("options", "shape"),
    [
        (["--zoom", "2"], (1, 4, 12, 16)),
        (["--zoom", "0.5", "0.5"], (1, 4, 3, 4)),
        (["--shape", "2", "3", "5"], (1, 2, 3, 5)),
    ],
)
def test_which_axes_change(options, shape):
    fits.writeto("in.fits", noise(1, 4, 6, 8))
    assert resize(*options) == 0
    assert fits.getdata("out.fits").shape == shape


@pytest.mark.parametrize(("dtype", "blank"), [(np.int16, -32768), (np.uint16, 0)])
def test_integers_are_not_clipped_and_blanks_stay_blank(dtype, blank):
    a = np.full((40, 40), 30000, dtype)
    a[20, 20] = blank
    hdu = fits.PrimaryHDU(a)
    hdu.header["BLANK"] = -32768
    hdu.writeto("in.fits")
    assert resize("--zoom", "0.5", "--conserve", "sum", "--align", "edges") == 0
    result = fits.getdata("out.fits")
    assert np.isnan(result[10, 10])
    assert_allclose(result[np.isfinite(result)], 120000)


def test_compressed_extensions(capsys):
    a = np.int32(100 * star_field())
    primary = fits.PrimaryHDU(header=fits.Header({"EXPTIME": 30, "CRPIX1": 5}))
    images = [fits.CompImageHDU(k * a, name=f"CCD{k}") for k in (1, 2)]
    with gzip.open("in.fits.gz", "wb") as file:
        fits.HDUList([primary, *images]).writeto(file)
    assert resize("--zoom", "1", source="in.fits.gz") == 1
    assert "choose with --hdu" in capsys.readouterr().err
    assert resize("--zoom", "1", source="in.fits.gz[CCD2]") == 0
    assert "not carried to the output: HDU 1 (CCD1)" in capsys.readouterr().err
    result, header = fits.getdata("out.fits", header=True)
    assert_array_equal(result, 2 * a)
    assert (header["EXPTIME"], header.get("CRPIX1")) == (30, None)


def test_decam(observations):
    path = next((observations / "decam_z_dithers").glob("*140818*_ooi_*"))
    assert resize("--zoom", "0.5", "--align", "edges", source=path) == 0
    before = load(path, 1)
    before.wcs.wcs.radesys = "FK5"  # inherited from the primary header
    slip = corners(load("out.fits")).separation(corners(before))
    assert slip.max() < 1e-6 * u.arcsec


def test_muse_variance(observations):
    path = observations / "muse_udf_cube.fits"
    assert resize("--shape", "100", "15", "15", source=path) == 0
    before, after = load(path, 1), load("out.fits")
    last = before.wcs.pixel_to_world_values(29, 29, 499)
    assert_allclose(after.wcs.pixel_to_world_values(14, 14, 99), last, rtol=1e-12)
    assert fits.getval("out.fits", "UTYPE", "UNCERT") == "VarianceUncertainty"


@pytest.mark.parametrize(
    ("spoil", "options", "message"),
    [
        (lambda b: b[:4000], [], "truncated"),
        (lambda b: b[:1000], [], "valid FITS"),
        (lambda b: b"", [], "empty"),
        (lambda b: b"x,y\n1,2\n", [], "not a FITS file"),
        (lambda b: b.replace(b"RA---TAN", b"RA---XYZ"), [], "WCS"),
        (bytes, ["--hdu", "3"], "no HDU"),
        (bytes, ["--method", "lanczos"], "'fourier'"),
        (bytes, ["1", "1"], "3 numbers"),
        (bytes, ["0"], "zoom is"),
        (bytes, ["1e12"], "would take"),
    ],
)
def test_failures_are_one_line(tmp_path, capsys, spoil, options, message):
    path = tmp_path / "in.fits"
    fits.writeto(path, star_field(), make_wcs("cd").to_header())
    path.write_bytes(spoil(path.read_bytes()))
    assert resize("--zoom", "2", *options) == 1
    assert message in capsys.readouterr().err.splitlines()[-1]
    assert list(tmp_path.iterdir()) == [path]


def test_nothing_is_overwritten_unasked():
    for name in ("in.fits", "out.fits"):
        fits.writeto(name, np.ones((4, 4)))
    assert resize("--zoom", "2") == 1
    assert fits.getdata("out.fits").shape == (4, 4)
    assert resize("--zoom", "2", "--overwrite") == 0
    assert fits.getdata("out.fits").shape == (8, 8)
