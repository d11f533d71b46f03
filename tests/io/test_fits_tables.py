"""FITS tables against the standard: nulls, scaling, bits, frames and checksums."""

import gzip

import numpy as np
import pytest
from astropy import units as u
from astropy.coordinates import SkyCoord
from astropy.io import fits
from astropy.table import MaskedColumn, Table
from astropy.wcs import WCS
from numpy.testing import assert_allclose, assert_array_equal

from resampler import ResamplerWarning
from resampler.io import read_samples

C = fits.Column
NAN = np.nan


def flat():
    return [C("x", "E", array=[1, 2, 3]), C("y", "E", array=[4, 6, 5])]


def sky():
    return [
        C("RA", "D", "deg", array=[10, 11, 12]),
        C("DEC", "D", "deg", array=[2] * 3),
    ]


@pytest.fixture
def written(tmp_path):
    """Write columns, then add cards behind astropy's back so that nothing is scaled."""

    def write(columns, primary=(), kind=fits.BinTableHDU, **cards):
        path = tmp_path / "table.fits"
        first, table = fits.PrimaryHDU(), kind.from_columns(columns)
        first.header.update(primary)
        fits.HDUList([first, table]).writeto(path, overwrite=True)
        with fits.open(path) as hdus:
            place, header = hdus[1].fileinfo(), hdus[1].header.copy()
        header.update(cards)
        content = path.read_bytes()
        parts = content[: place["hdrLoc"]], content[place["datLoc"] :]
        path.write_bytes(header.tostring().encode().join(parts))
        return path

    return write


@pytest.mark.parametrize("variable", [False, True])
@pytest.mark.parametrize(
    ("code", "dtype"), [("B", "u1"), ("I", "i2"), ("J", "i4"), ("K", "i8")]
)
def test_null_is_the_stored_integer(written, code, dtype, variable):
    limits, rng = np.iinfo(dtype), np.random.default_rng(0)
    shift = -128 if code == "B" else -int(limits.min)
    for scale, zero in (1, 0), (0.01, 0), (1, shift), (0.5, shift), (1, 5), (-3, 0.25):
        if code == "K" and (scale, zero) == (0.5, shift):
            zero = 2**20  # float64 cannot tell small numbers apart beside 2**63
        for null in (limits.min, limits.max) if zero == shift else (100,):
            stored = rng.integers(0, 99, (3, 4)).astype(dtype)
            stored[0, 1] = stored[2, 3] = null
            rows = list(stored) if variable else stored
            column = C("DATA", f"P{code}()" if variable else f"4{code}", array=rows)
            path = written([*flat(), column], TNULL3=null, TSCAL3=scale, TZERO3=zero)
            expected = np.where(stored == null, NAN, stored * float(scale) + zero)
            assert_allclose(read_samples(path).values, expected, rtol=1e-15)


@pytest.mark.parametrize("dtype", ["u1", "i2", "u2", "u4", "u8"])
def test_gaps_that_astropy_wrote(tmp_path, dtype):
    flux = MaskedColumn(np.array([1, 2, 3], dtype), mask=[0, 1, 0])
    Table({"x": [1, 2, 3], "y": [1, 2, 4], "flux": flux}).write(tmp_path / "t.fits")
    assert_array_equal(read_samples(tmp_path / "t.fits").values, [1, NAN, 3])


@pytest.mark.parametrize(
    ("form", "cells", "expected"),
    [
        ("I5", [" 100", "-999", "   0"], [51, NAN, 1]),
        ("F5.1", ["100.", "-999", "1000"], [51, NAN, 51]),
    ],
)
def test_ascii_table(written, form, cells, expected):
    columns = [C(n, "I2", array=[1, 2, 3]) for n in "xy"] + [C("S", "A5", array=cells)]
    cards = {"TFORM3": form, "TNULL3": "-999", "TSCAL3": 0.5, "TZERO3": 1}
    path = written(columns, kind=fits.TableHDU, **cards)
    assert_array_equal(read_samples(path).values, expected)


def test_an_empty_row_of_a_variable_length_column_loses_only_itself(written):
    rows = [np.array(row, "f4") for row in ([], [1, 2], [3, 4])]
    path = written([*flat(), C("DATA", "PE()", array=rows)])
    assert_array_equal(read_samples(path).values, [[NAN, NAN], [1, 2], [3, 4]])


@pytest.mark.parametrize("width", [3, 8, 32, 70])
def test_bit_columns(written, width):
    bits = np.zeros((3, width), bool)
    bits[0, -1] = bits[1, 0] = True
    flux = C("FLUX", "E", array=[1, 2, 3])
    path = written([*flat(), flux, C("FLAG", f"{width}X", array=bits)])
    assert_array_equal(read_samples(path).mask, [1, 1, 0])
    assert_array_equal(read_samples(path, flag_bits=1).mask, [1, 0, 0])
    spectra = C("DATA", f"{width}E", array=np.ones((3, width)))
    path = written([*flat(), spectra, C("FLAG", f"{width}X", array=bits)])
    assert_array_equal(read_samples(path).mask, bits)


def test_flags_keep_every_bit(written):
    flux = C("FLUX", "E", array=[1, 2, 3])
    path = written([*flat(), flux, C("DQ", "K", null=7, array=[2**62 + 1, 7, 2**62])])
    assert_array_equal(read_samples(path, flag_bits=1).mask, [1, 1, 0])
    path = written([*flat(), flux, C("DQ", "I", array=[-1, 0, 1])])
    assert_array_equal(read_samples(path, flag_bits=2**16).mask, [0, 0, 0])


@pytest.mark.parametrize(
    ("primary", "cards", "frame", "year"),
    [
        ({"RADESYS": "ICRS"}, {"EQUINOX": 1950.0}, "fk4", 1950),
        ({"EQUINOX": 2000.0}, {"RADESYS": "FK4"}, "fk4", 1950),
        ({"RADESYS": "FK4"}, {"EPOCH": 2000.0}, "fk5", 2000),
        ({"RADESYS": "FK5", "EQUINOX": 1990.0}, {}, "fk5", 1990),
        ({"EPOCH": 1950.0}, {}, "fk4", 1950),
        ({}, {"RADESYS": "FK5", "RADE1": "FK4", "EQUI1": 1900.0}, "fk4", 1900),
        ({}, {"RADESYS": "FK4", "EQUI2": 2010.0, "RADE3": "ICRS"}, "fk5", 2010),
    ],
)
def test_the_nearest_frame_keywords_hold(written, primary, cards, frame, year):
    path = written([*sky(), C("S", "E", array=[1, 2, 3])], primary, **cards)
    found = read_samples(path).coordinates
    assert (found.frame.name, round(found.equinox.jyear)) == (frame, year)


def test_an_epoch_of_observation_is_no_equinox(written):
    path = written([*sky(), C("S", "E", array=[1, 2, 3])], EPOCH=2016.0)
    with pytest.warns(ResamplerWarning, match="assumed that RA, DEC are in ICRS"):
        read_samples(path)


@pytest.mark.parametrize(
    ("cards", "image"),
    [
        ({"TCROT2": 30.0, "RADESYS": "ICRS"}, {"CROTA2": 30.0, "RADESYS": "ICRS"}),
        ({"TP3_2": 0.3, "EQUI3": 1950.0}, {"PC1_2": 0.3, "EQUINOX": 1950.0}),
    ],
)
def test_pixel_list(written, cards, image):
    x, y = [2000, 2100, 900], [2000, 1500, 2700]
    columns = [C("PI", "J", array=[1, 2, 3]), C("Y", "J", "pixel", array=y)]
    columns.append(C("X", "J", "0.05 arcsec", array=x))
    axes = ("RA---TAN", 83.6, 2000.0, -1e-3), ("DEC--TAN", 22.0, 2000.0, 1e-3)
    for axis, (number, values) in enumerate(zip((3, 2), axes, strict=True), 1):
        for name, value in zip(("TYPE", "RVAL", "RPIX", "DELT"), values, strict=True):
            image = image | {f"C{name}{axis}": value}
        for name, value in zip(("TYP", "RVL", "RPX", "DLT"), values, strict=True):
            cards = cards | {f"TC{name}{number}": value}
    path = written(columns, **cards)
    expected = WCS(image).pixel_to_world(np.subtract(x, 1), np.subtract(y, 1))
    for keywords in {}, {"frame": "galactic", "coords": ("x", "y")}:
        found = read_samples(path, **keywords)
        assert found.coordinates.icrs.separation(expected.icrs).max() < 1e-6 * u.arcsec
        assert_array_equal(found.values, [1, 2, 3])
    assert_array_equal(read_samples(path, frame="none").coordinates[0].value, x)
    with pytest.warns(ResamplerWarning, match="X, Y are read as they stand"):
        assert not read_samples(path, coords=("X", "Y")).on_sky


def test_channel_numbers_with_an_axis_in_air(written):
    columns = [*sky(), C("S", "E", array=[1, 2, 3]), C("CHAN", "I", array=[1, 2, 4])]
    cards = {"TCTYP4": "AWAV", "TCUNI4": "nm", "TCRVL4": 500.0, "TCDLT4": 2.0}
    path = written(columns, RADESYS="ICRS", TCRPX4=1.0, **cards)
    samples = read_samples(path, coords=("RA", "DEC", "CHAN"))
    assert_allclose(samples.spectral.to_value(u.nm), [500, 502, 506])
    assert samples.in_air
    with pytest.warns(ResamplerWarning, match="differ in CHAN are fitted together"):
        read_samples(path)


def test_cards_and_beam(written):
    primary = {"TELESCOP": "SRT", "OBJECT": "field", "BMAJ": 0.05, "RADESYS": "ICRS"}
    path = written([*sky(), C("S", "E", "Ta*", array=[1, 2, 3])], primary, OBJECT="M31")
    samples = read_samples(path)
    assert dict(samples.header) == {
        "TELESCOP": "SRT",
        "OBJECT": "M31",
        "TEMPSCAL": "Ta*",
    }
    assert (samples.beam_fwhm, samples.values.unit) == (0.05 * u.deg, u.K)


def test_the_beam_turns_with_the_frame(written):
    beam = {"BMAJ": 0.05, "BMIN": 0.02, "BPA": 0.0, "RADESYS": "ICRS"}
    path = written([*sky(), C("S", "E", array=[1, 2, 3])], **beam)
    middle, north = SkyCoord([11, 11], [2, 2.001], unit="deg").galactic
    angle = read_samples(path, frame="galactic").beam_fwhm[2]
    assert abs(np.sin(angle - middle.position_angle(north))) < 1e-3


@pytest.mark.parametrize("kind", ["image", "tiles", "table", "gzip"])
def test_datasum(tmp_path, kind):
    cards = fits.Header({"CTYPE1": "RA---TAN", "CTYPE2": "DEC--TAN"})
    pixels = np.random.default_rng(0).integers(-(2**31), 2**31, (30, 30), "i4")
    if kind == "table":
        hdu = fits.BinTableHDU.from_columns([*flat(), C("S", "E", array=[1, 2, 3])])
    elif kind == "tiles":
        hdu = fits.CompImageHDU(pixels, cards)
    else:
        hdu = fits.ImageHDU(pixels, cards, name="SCI")
    path, unread = tmp_path / "a.fits", fits.ImageHDU(pixels[:3], name="OTHER", ver=2)
    fits.HDUList([fits.PrimaryHDU(), hdu, unread]).writeto(path, checksum=True)
    with fits.open(path) as hdus:
        starts = [each.fileinfo()["datLoc"] for each in hdus]
    content = bytearray(path.read_bytes())

    def damaged(at):
        content[at] ^= 1
        path.write_bytes(gzip.compress(content) if kind == "gzip" else content)
        return read_samples(path, hdu=1)

    damaged(starts[2])
    with pytest.warns(ResamplerWarning, match="a.fits: .* HDU 1 .* their DATASUM"):
        damaged(starts[1] + (1000 if kind == "tiles" else 10))


def test_a_pixel_table_in_memory_is_not_modified():
    table = Table.read(pixel_table("table", None, "pix", [1, 2, 3], [1, 3, 2])[1])
    assert read_samples(table).in_air
    assert not table["lambda"].meta


def pixel_table(layout, stage, unit, x, y):
    columns = {"xpos": (x, unit), "ypos": (y, unit)}
    columns |= {
        "lambda": ([5000, 5001, 5003], "Angstrom"),
        "data": ([1, 2, 3], "count"),
    }
    columns |= {"dq": ([0, 4, 0], ""), "stat": ([4, 9, 16], "count**2")}
    columns |= {"origin": ([5, 6, 7], ""), "weight": ([1, 1, 1], "")}
    top = fits.PrimaryHDU(header=fits.Header({"RA": 150.0, "DEC": -60.0}))
    if stage:
        top.header["HIERARCH ESO DRS MUSE PIXTABLE WCS"] = stage
    if layout == "table":
        parts = [C(name, "D", text, array=v) for name, (v, text) in columns.items()]
        return fits.HDUList([top, fits.BinTableHDU.from_columns(parts)])
    images = [
        fits.ImageHDU(np.array(v)[:, None], fits.Header({"BUNIT": text}), name)
        for name, (v, text) in columns.items()
    ]
    return fits.HDUList([top, *images])


@pytest.mark.parametrize("layout", ["table", "images"])
def test_muse_pixel_table(layout):
    wcs = WCS(
        {"CTYPE1": "RA---TAN", "CTYPE2": "DEC--TAN", "CRVAL1": 150, "CRVAL2": -60}
    )
    at = wcs.wcs.p2s([[0.004, 0.001], [-0.002, 0.007], [0.001, -0.005]], 1)
    truth = SkyCoord(at["world"], unit="deg")
    for stage, unit, x, y in (
        ("projected (intermediate)", "rad", *np.radians([at["phi"], at["theta"] - 90])),
        ("positioned (final)", "deg", *(at["world"] - [150, -60]).T),
    ):
        samples = read_samples(pixel_table(layout, stage, unit, x, y))
        assert samples.coordinates.separation(truth).max() < 1e-6 * u.arcsec
        assert_array_equal(samples.spectral.to_value(u.AA), [5000, 5001, 5003])
        assert_array_equal(samples.error, [2, 3, 4] * u.ct)
        assert_array_equal(samples.mask, [0, 1, 0])
        assert (samples.in_air, samples.weighting) == (True, "background")
    raw = read_samples(pixel_table(layout, None, "pix", [1, 2, 3], [1, 3, 2]))
    assert [axis.unit for axis in raw["coordinates"]] == [u.pix, u.pix, u.AA]
