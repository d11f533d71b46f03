from pathlib import Path

import numpy as np
import pytest
from astropy import units as u
from astropy.io import fits
from astropy.nddata import CCDData, StdDevUncertainty
from astropy.wcs import WCS, DistortionLookupTable, Sip
from astropy.wcs.wcsapi import HighLevelWCSWrapper, SlicedLowLevelWCS

from resampler import Fit
from resampler._result import write
from resampler._result.layout import lay_out

from .examples import KINDS, NotFits, assert_same, cube_wcs, made_up, sky_wcs


@pytest.fixture
def path(tmp_path):
    return tmp_path / "fit.fits"


@pytest.mark.parametrize("kind", KINDS)
def test_read_gives_everything_back(kind, path):
    fit = KINDS[kind]()
    fit.write(path)
    assert_same(Fit.read(path), KINDS[kind]())
    assert_same(fit, KINDS[kind]())
    with fits.open(path) as hdus:
        hdus.verify("exception")


@pytest.mark.parametrize("kind", KINDS)
def test_ccddata_opens_the_file(kind, path):
    fit = KINDS[kind]()
    fit.write(path)
    ccd = CCDData.read(path, memmap=False)
    assert ccd.unit == (fit.unit or u.one)
    assert isinstance(ccd.uncertainty, StdDevUncertainty)
    np.testing.assert_array_equal(ccd.data, np.asarray(fit.value))
    np.testing.assert_array_equal(ccd.uncertainty.array, np.asarray(fit.error))
    np.testing.assert_array_equal(ccd.mask, fit.status != 0)


def test_order_of_hdus_and_planes(path):
    fit = KINDS["map"]()
    fit.write(path)
    with fits.open(path) as hdus:
        assert [h.name for h in hdus[:4]] == ["PRIMARY", "UNCERT", "MASK", "STATUS"]
        assert hdus[0].header["RSFORMAT"] == 1
        assert hdus[0].header["RSOPT2"] == "order = [1, 1]"
        np.testing.assert_array_equal(hdus["GRADIENT"].data[1], fit.gradient[..., 1])
        assert_same(WCS(hdus["COUNT"].header), fit.wcs)


@pytest.mark.parametrize("kind", ["cube", "bare grid", "sky points"])
def test_files_of_format_1_still_open(kind):
    """The stored files are never to be written again."""
    stored = Path(__file__).with_name("format1") / f"{kind.replace(' ', '_')}.fits.gz"
    assert_same(Fit.read(stored), KINDS[kind]())


def test_an_even_grid_has_a_wcs_for_other_programs(path):
    made_up((2, 3), grid=([5, 7, 9] * u.mm, [1.0, 0.5] * u.s)).write(path)
    wcs = WCS(fits.getheader(path))
    assert wcs.pixel_to_world(2, 1) == [9 * u.mm, 0.5 * u.s]


def test_a_wcs_keeps_all_its_digits(path):
    fit = made_up((4, 5), wcs=sky_wcs(crval=(1000 / 3, -200 / 3), step=1e-9 / 3))
    fit.write(path)
    wcs = Fit.read(path).wcs.wcs
    assert list(wcs.crval) == [1000 / 3, -200 / 3]
    assert wcs.cdelt[1] == pytest.approx(1e-9 / 3, rel=1e-15, abs=0)


def test_distortions_are_kept(path):
    wcs = sky_wcs(("RA---TAN-SIP", "DEC--TAN-SIP"))
    terms = np.array([[0, 0, 0.01], [0, 0.02, 0], [0.03, 0, 0]])
    wcs.sip = Sip(terms, terms.T, None, None, wcs.wcs.crpix)
    table = np.arange(16, dtype=np.float32).reshape(4, 4) / 50
    wcs.cpdis1 = DistortionLookupTable(table, (1, 1), (1, 1), (1, 1))
    wcs.cpdis2 = DistortionLookupTable(table.T.copy(), (1, 1), (1, 1), (1, 1))
    made_up((4, 5), wcs=wcs).write(path)
    assert_same(Fit.read(path).wcs, wcs)


def test_a_slice_of_a_fits_wcs_is_stored(path):
    part = SlicedLowLevelWCS(cube_wcs(), (1, slice(2, None), slice(1, None)))
    made_up((2, 4), wcs=HighLevelWCSWrapper(part)).write(path)
    np.testing.assert_allclose(
        Fit.read(path).wcs.pixel_to_world_values(3, 1),
        sky_wcs().pixel_to_world_values(4, 3),
        rtol=1e-15,
    )


def test_a_wcs_without_a_fits_form_is_refused_but_suits_nddata(path):
    fit = made_up((4, 5), wcs=NotFits(sky_wcs()))
    with pytest.raises(ValueError, match="NotFits, has no FITS form"):
        fit.write(path)
    assert not list(path.parent.iterdir())
    assert fit.to_nddata().wcs.low_level_wcs is fit.wcs


@pytest.mark.parametrize("unit", [u.imperial.mile, u.electron / u.s, u.Unit("2.5 K")])
def test_units_beyond_the_standard(unit, path):
    with u.imperial.enable():
        made_up((4, 5), unit).write(path)
        assert Fit.read(path).value.unit == unit
        assert CCDData.read(path, memmap=False).unit == unit


def test_views_are_written_in_slabs(path, monkeypatch):
    monkeypatch.setattr(write, "_SLAB", 12)
    fit = made_up((5, 4, 3))
    fit.value = fit.value[::-1].T.copy().T
    fit.value.flags.writeable = False
    fit.write(path)
    assert_same(Fit.read(path), fit)


def test_no_points(path):
    fit = made_up((0,), points=(np.zeros(0), np.zeros(0)))
    fit.write(path)
    assert_same(Fit.read(path), fit)


def test_compression_goes_by_the_name(tmp_path):
    path = tmp_path / "fit.fits.gz"
    KINDS["map"]().write(path)
    assert path.read_bytes()[:2] == b"\x1f\x8b"
    assert_same(Fit.read(path), KINDS["map"]())


def test_overwriting_must_be_asked_for(path):
    path.write_text("mine")
    with pytest.raises(FileExistsError):
        KINDS["map"]().write(path)
    assert path.read_text() == "mine"
    KINDS["map"]().write(path, overwrite=True)
    assert Fit.read(path).value.shape == (4, 5)


def test_extra_cards(path):
    fit = KINDS["map"]()
    fit.write(path, header={"OBJECT": "M1", "HISTORY": "gridded"})
    header = fits.getheader(path)
    assert (header["OBJECT"], header["HISTORY"][0]) == ("M1", "gridded")
    for key in ("BSCALE", "CD1_1", "RSFORMAT", "bunit"):
        with pytest.raises(ValueError, match=key.upper()):
            fit.write(path, overwrite=True, header={key: 2})


def test_other_files_are_refused(path):
    fits.writeto(path, np.ones((2, 2)))
    with pytest.raises(ValueError, match=r"not written by Fit\.write"):
        Fit.read(path)
    fits.setval(path, "RSFORMAT", value=3)
    with pytest.raises(ValueError, match=r"format version 3.*upgrade"):
        Fit.read(path)
    path.write_text("ra dec\n1 2\n")
    with pytest.raises(ValueError, match="not FITS"):
        Fit.read(path)


@pytest.mark.parametrize("name", ["fit.fits", "fit.fits.gz"])
@pytest.mark.parametrize("share", [0, 0.02, 0.3, 0.5, 0.9])
def test_a_file_cut_short_is_an_error(tmp_path, name, share):
    path = tmp_path / name
    KINDS["map"]().write(path)
    whole = path.read_bytes()
    path.write_bytes(whole[: int(share * len(whole))])
    with pytest.raises(ValueError, match="damaged"):
        Fit.read(path)


def test_a_lazy_fit_is_planned_and_described_without_computing():
    da = pytest.importorskip("dask.array")

    def never(block):
        raise AssertionError("computed")

    def lazy(dtype):
        return da.zeros((4, 5)).map_blocks(never, meta=np.zeros((0, 0), dtype))

    fit = Fit(value=lazy("f4"), status=lazy("u1"), unit=u.K, wcs=sky_wcs())
    headers = [image.header for image in lay_out(fit).images]
    assert [header["BITPIX"] for header in headers] == [-32, 8, 8]
    assert headers[0]["BUNIT"] == "K"
    assert "not yet computed" in repr(fit)
    assert "(4, 5)" in fit._repr_html_()
