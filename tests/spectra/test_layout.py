"""The axes, the tables, the cards and the noise of SDFITS."""

from dataclasses import replace

import numpy as np
import pytest
from astropy import coordinates as ac
from astropy import units as u
from astropy.io import fits
from astropy.table import QTable
from astropy.time import Time
from numpy.testing import assert_allclose, assert_array_equal

from resampler import ResamplerWarning, optimal_wcs
from resampler.io import join_samples, read_samples
from resampler.io._spectra.standards import offline

from .tables import REST, SITE, WIDTH, as_file, axis_of, frequencies, sdfits

PLANES = np.arange(48, dtype="f4").reshape(3, 2, 8)


def parkes(**columns):
    """STOKES, RA and DEC on axes 2, 3 and 4."""
    usual = {"DATA": PLANES.reshape(3, 1, 1, 2, 8) * u.K, "CTYPE2": "STOKES"}
    usual |= {"CRVAL2": -5.0, "CDELT2": -1.0, "CRPIX2": 1.0, "RADESYS": "FK5"}
    usual |= {"CTYPE3": "RA", "CRVAL3": [1.0, 2, 3], "AZIMUTH": 5.0, "ELEVATIO": 6.0}
    return sdfits(3, 8, **usual | {"CTYPE4": "DEC", "CRVAL4": [4.0, 6, 5]} | columns)


@pytest.mark.parametrize("form", ["keyword", "column", "variable", "swapped"])
def test_polarisations_inside_data(form):
    table = parkes()
    if form == "column":
        table = parkes(DATA=PLANES.reshape(3, 16) * u.K, TDIM1="(8,2,1,1)")
    elif form == "variable":
        rows = np.empty(3, object)
        rows[:] = list(PLANES.reshape(3, 16))
        table = parkes(DATA=rows, TDIM1="(8,2,1,1)", TUNIT1="K")
    elif form == "swapped":
        table = parkes(DATA=PLANES.swapaxes(1, 2) * u.K)
        for key in "CTYPE", "CRVAL", "CDELT", "CRPIX":
            table.rename_columns([f"{key}1", f"{key}2"], ["a", "b"])
            table.rename_columns(["a", "b"], [f"{key}2", f"{key}1"])
    samples = read_samples(as_file(table))
    assert_array_equal(samples.values, PLANES * u.K)
    assert_allclose(samples.coordinates.dec.deg, [4, 6, 5])
    assert_allclose(axis_of(samples), REST - WIDTH * np.arange(-4, 4), rtol=1e-15)
    assert_array_equal(
        samples.spectral_axis.sub([2]).wcs_pix2world([0, 1], 0)[0], [-5, -6]
    )
    one = read_samples(as_file(table), select="STOKES=YY")
    assert_array_equal(one.values, PLANES[:, 1] * u.K)


def test_each_polarisation_has_its_own_tsys_and_flags():
    tsys = np.array([[10.0, 20], [30, 40], [50, 60]])
    flags = (PLANES == 9).reshape(3, 1, 1, 2, 8)
    table = parkes(TSYS=tsys, EXPOSURE=2.0, FLAGGED=flags)
    assert_allclose(read_samples(table).error.value[..., 3], tsys / 100)
    both = read_samples(table, select={"STOKES": ["XX", "YY"]})
    assert_array_equal(both.values.value, PLANES.reshape(6, 8))
    assert_array_equal(both.mask, flags.reshape(6, 8))
    assert_allclose(both.error.value, tsys.ravel() / 100)
    assert_allclose(both.coordinates.ra.deg, [1, 1, 2, 2, 3, 3])
    table["CRVAL1"] += [0, WIDTH, 0]
    assert_array_equal(read_samples(table).values.value[1], PLANES[1, :, 1:])


def test_azimuth_and_elevation():
    table = sdfits(80, 4, CTYPE2="AZ", CTYPE3="EL", AZIMUTH=1.0, ELEVATIO=2.0)
    table["CRVAL3"] += 60
    table["DATA"] += np.c_[table["CRVAL3"]]
    samples = read_samples([table, table])
    wcs, shape = optimal_wcs(samples.coordinates, 0.1 * u.deg)
    fit = samples.resampler(window=0.3 * u.deg).on_wcs(wcs, shape)
    assert list(fit.wcs.wcs.ctype) == ["ALON-TAN", "ALAT-TAN", "FREQ"]
    assert_allclose(fit.value[0, 2, 1].value, wcs.pixel_to_world_values(1, 2)[1], 1e-6)
    with pytest.raises(ValueError, match="do not convert to galactic without the time"):
        read_samples(table, frame="galactic")
    table.meta.update(SITE | {"DATE-OBS": "2019-03-01T05:00:00"})
    site = ac.EarthLocation.from_geodetic(*SITE.values())
    horizon = ac.AltAz(obstime="2019-03-01T05:00:00", location=site)
    with offline():
        back = read_samples(table, frame="icrs").coordinates.transform_to(horizon)
    assert_allclose(back.alt.deg, table["CRVAL3"], atol=1e-6)


def test_scans_with_a_time_for_each_sample_are_joined():
    def scan(start, lon=10):
        site = ac.EarthLocation.from_geodetic(lon, 50)
        frame = ac.AltAz(obstime=Time(start) + [0, 1] * u.s, location=site)
        sky = ac.SkyCoord([10, 11] * u.deg, [40, 42] * u.deg, frame=frame)
        return read_samples(QTable({"c": sky, "flux": [1.0, 2]}))

    with offline():
        joined = join_samples([scan("2020-01-01"), scan("2020-01-02")]).coordinates
        assert_allclose(joined.alt.deg, [40, 42, 40, 42])
        since = (joined.obstime - Time("2020-01-01")).sec
        assert_allclose(since, [0, 1, 86400, 86401], atol=1e-6)
        with pytest.raises(ValueError, match="--frame"):
            join_samples([scan("2020-01-01"), scan("2020-01-02", lon=11)])


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        ({"CTYPE2": "HA", "CTYPE3": "DEC"}, "HA and DEC, whose frame is not known"),
        ({"CTYPE2": "OLON", "CTYPE3": "OLAT"}, "name it with frame="),
        ({"CTYPE1": "FELO-HEL", "RESTFREQ": None}, "needs a RESTFREQ"),
        ({"CTYPE1": "FREQ-LOG"}, "must be a linear axis"),
        ({"DATA": np.ones((6, 3, 64)), "CDELT2": 1.0}, "each row of DATA is a map"),
        ({"TDIM1": "(8,2,1,1)"}, "has 64 numbers in a row"),
        ({"CRVAL1": np.nan}, "no row says where its channels are"),
    ],
)
def test_what_is_not_read_is_named(columns, message):
    with pytest.raises(ValueError, match=message):
        read_samples(sdfits(AZIMUTH=1.0, ELEVATIO=2.0, **columns))


def test_like_tables_are_joined_and_unlike_ones_are_not():
    equatorial = {"CTYPE2": "RA", "CTYPE3": "DEC", "CRVAL2": 0.0, "CRVAL3": 0.0}
    first = sdfits(
        2, **equatorial, RADESYS=["FK5", "FK4"], EQUINOX=[2000, 1950], SCAN=1
    )
    second = sdfits(3, **equatorial, RADESYS="FK5", EQUINOX=2000, SCAN=2)
    sky = read_samples(as_file(first, second)).coordinates
    assert_allclose(sky.ra.deg, [0, 0.6407, 0, 0, 0], atol=1e-4)
    unlike = as_file(first, sdfits(4, 32, SCAN=3))
    with pytest.raises(ValueError, match=r"\(64, 32 channels\).*--select.*--hdu"):
        read_samples(unlike)
    assert read_samples(unlike, select="SCAN=3").values.shape == (4, 32)
    assert read_samples(unlike, hdu=1).values.shape == (2, 64)


def test_a_blank_row_loses_only_itself():
    table = sdfits(SIG="T", VFRAME=0.0, VELDEF="RADI-LSR")
    table["DATA"] += np.c_[1:7]
    table["DATA"][0], table["CRVAL1"][0] = np.nan, np.nan
    table["CTYPE1"][0] = table["CTYPE2"][0] = table["VELDEF"][0] = ""
    samples = read_samples(table, error=np.arange(6.0))
    assert_array_equal(samples.values.value[:, 0], [2, 3, 4, 5, 6])
    assert_array_equal(samples.error.value, [1, 2, 3, 4, 5])
    assert_array_equal(axis_of(samples), frequencies(table)[1])
    table["VFRAME"][3] = np.nan
    with pytest.warns(ResamplerWarning, match="1 rows are left out"):
        assert_array_equal(read_samples(table).values.value[:, 0], [2, 3, 5, 6])


def test_cards_and_beam():
    dates = [f"2020-01-0{k}T00:00:00" for k in (3, 2, 4)]
    table = sdfits(3, OBJECT="M31", OBSERVER=list("aba"), **{"DATE-OBS": dates})
    samples = read_samples(as_file(table, TELESCOP="NRAO_GBT"))
    expected = {"TELESCOP": "NRAO_GBT", "OBJECT": "M31", "DATE-OBS": dates[1]}
    assert dict(samples.header) == expected
    assert samples.beam_fwhm == 8.71 * u.arcmin
    table["BMAJ"] = 0.25
    assert read_samples(as_file(table, TELESCOP="NRAO_GBT")).beam_fwhm == 0.25 * u.deg
    assert read_samples(sdfits()).beam_fwhm is None


def noisy(scale=1.0, **columns):
    tsys, exposure = np.linspace(20, 60, 30), np.linspace(4, 1, 30)
    sigma = tsys / np.sqrt(WIDTH * exposure)
    table = sdfits(30, 256, **{"TSYS": tsys, "EXPOSURE": exposure} | columns)
    noise = np.random.default_rng(0).normal(0, scale * sigma[:, None], (30, 256))
    table["DATA"][:] = noise + np.linspace(0, 50, 256)
    return table, sigma


def test_errors_by_the_radiometer_equation():
    table, sigma = noisy()
    assert_allclose(read_samples(table).error, sigma * u.K)
    assert_allclose(read_samples(table, average=4).error, sigma / 2 * u.K)
    continuum = table.copy()
    continuum["DATA"] = table["DATA"][:, :1]
    assert_allclose(read_samples(continuum).error, sigma * u.K)
    table["FREQRES"] = 1.21 * WIDTH
    assert_allclose(read_samples(table).error, sigma / 1.1 * u.K)
    table["DATA"] = table["DATA"].to(u.mK)
    assert_allclose(read_samples(table).error.value, 1000 * sigma / 1.1)


@pytest.mark.parametrize("scale", [0.5, 2])
def test_scatter_that_disagrees_is_pointed_out(scale):
    with pytest.warns(ResamplerWarning, match="TSYS and EXPOSURE say") as caught:
        read_samples(noisy(scale)[0])
    assert_allclose(float(str(caught[0].message).split()[3]), scale, rtol=0.1)


def test_other_units_get_weights_alone():
    table, sigma = noisy()
    for options in {"unit": "Jy"}, {"error": False}:
        samples = read_samples(table, **options)
        assert samples.error is None
        assert_allclose(samples.weights, 1 / (WIDTH * sigma**2))
    samples = read_samples(table, weight=False)
    assert samples.error is samples.weights is None


def test_rows_and_files_without_tsys():
    table, _ = noisy()
    with pytest.warns(ResamplerWarning, match="only some of the inputs have TSYS"):
        assert read_samples([table, sdfits(3, 256)]).error is None
    table["TSYS"][4] = 0
    with pytest.warns(ResamplerWarning, match="1 spectra without a positive TSYS"):
        assert np.isnan(read_samples(table).error).nonzero()[0] == [4]


def test_real_green_bank_files(observations):
    samples = read_samples(
        observations / "gbt_calibrated_spectra.fits", select="SCAN=221"
    )
    assert samples.values.unit == u.K
    assert_allclose(samples.error.value, 59.29974 / np.sqrt(7385.254 * 29.85523), 1e-6)
    assert samples.header["OBJECT"] == "3C286"
    path = observations / "gbt_simulated_map.fits"
    samples = read_samples(path)
    assert_array_equal(samples.values, fits.getdata(path)["DATA"])
    assert samples.spectral_axis.wcs.specsys == "LSRK"


@pytest.mark.parametrize(
    "name", ["RESTFREQ", "VELDEF", "CTYPE2", "TUNIT1", "RADESYS", "EQUINOX"]
)
def test_a_row_without_data_may_leave_any_field_blank(name):
    fields = {"VFRAME": 0.0, "VELDEF": "RADI-LSR", "RADESYS": "FK5", "EQUINOX": 2000.0}
    table = sdfits(DATA=np.ones((6, 8)), TUNIT1="Ta", **fields)
    table["DATA"][2] = np.nan
    table[name][2] = "" if table[name].dtype.kind == "U" else np.nan
    samples = read_samples(table, doppler="radio")
    assert_array_equal(samples.values, np.ones((5, 8)) * u.K)
    assert samples.spectral_axis.wcs.specsys == "LSRK"


def test_rows_may_be_cut_without_the_errors_from_tsys():
    samples = read_samples(sdfits(TSYS=20.0, EXPOSURE=1.0))
    cut = {
        "coordinates": samples.coordinates[:4],
        "values": samples.values[:4] + 1 * u.K,
    }
    assert replace(samples, **cut, error=samples.error[:4]).error.shape == (4,)
    with pytest.warns(ResamplerWarning, match="errors from TSYS are not used"):
        fewer = replace(samples, **cut)
    fit = fewer.resampler(window=1 * u.deg, order=0).at(fewer.coordinates)
    assert_allclose(fit.value.value[fit.status == 0], 1)
    assert np.any(fit.status == 0)
