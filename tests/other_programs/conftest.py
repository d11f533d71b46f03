"""Small inputs of every kind, and the commands that turn them into files."""

import numpy as np
import pytest
from astropy import units as u
from astropy.io import fits
from astropy.table import QTable

from resampler._cli import main

REST = 1420405751.768
SKY = {
    **{"CTYPE1": "RA---SIN", "CRVAL1": 150.0, "CRPIX1": 12.0, "CDELT1": -0.01},
    **{"CTYPE2": "DEC--SIN", "CRVAL2": 2.0, "CRPIX2": 12.0, "CDELT2": 0.01},
    **{"RADESYS": "ICRS", "OBJECT": "field", "DATE-OBS": "2020-02-03T04:05:06"},
    **{"BUNIT": "Jy/beam", "BMAJ": 0.06, "BMIN": 0.04, "BPA": 25.0},
}
CHANNELS = {
    **{"CTYPE3": "VRAD", "CRVAL3": -20.0, "CRPIX3": 1.0, "CDELT3": 2.5},
    **{"CUNIT3": "km/s", "RESTFRQ": REST, "SPECSYS": "LSRK"},
}
STOKES = {"CTYPE4": "STOKES", "CRVAL4": 1.0, "CRPIX4": 1.0, "CDELT4": 1.0}
SIP = {
    **{"CTYPE1": "RA---TAN-SIP", "CTYPE2": "DEC--TAN-SIP", "BUNIT": "W/m^2-sr"},
    **{"A_ORDER": 2, "B_ORDER": 2, "A_2_0": 1e-4, "B_0_2": 1e-4},
}


def write_images(folder, rng):
    for name, shape, cards in [
        ("image", (24, 24), SKY),
        ("distorted", (24, 24), SKY | SIP),
        ("cube", (32, 24, 24), SKY | CHANNELS),
        ("stokes", (1, 32, 24, 24), SKY | CHANNELS | STOKES),
        ("bare", (24, 24), {}),
    ]:
        data = rng.normal(5, 1, shape).astype(np.float32)
        error = fits.ImageHDU(np.ones_like(data), name="ERR")
        hdus = fits.HDUList([fits.PrimaryHDU(data, fits.Header(cards)), error])
        hdus.writeto(folder / f"{name}.fits", checksum=True)
    whole = fits.PrimaryHDU(rng.integers(0, 99, (24, 24), np.uint16), fits.Header(SKY))
    whole.header["BLANK"] = 0
    whole.writeto(folder / "integers.fits")


def write_tables(folder, rng):
    x, y, z = rng.uniform(-0.3, 0.3, (3, 1200))
    place = {"ra": (150 + x) * u.deg, "dec": (2 + y) * u.deg}
    QTable(place | {"flux": z * u.K}).write(folder / "sky é.fits")
    ifu = place | {"wavelength": (5 + z) * u.um, "flux": z * u.electron / u.s}
    QTable(ifu).write(folder / "ifu.ecsv")
    QTable({"x": x, "y": y, "flux": z}).write(folder / "flat.csv")
    spectra = rng.normal(size=(1200, 32)).astype(np.float32) * u.K
    rows = QTable({"CRVAL2": 150 + x, "CRVAL3": 2 + y, "DATA": spectra})
    rows.meta = {
        **{
            "EXTNAME": "SINGLE DISH",
            "CTYPE2": "RA",
            "CTYPE3": "DEC",
            "EQUINOX": 2000.0,
        },
        **{"CTYPE1": "FREQ-LSR", "CRVAL1": REST, "CRPIX1": 9.0, "CDELT1": -1e4},
        **{"RESTFREQ": REST, "RADESYS": "FK5", "OBJECT": "field"},
    }
    rows.write(folder / "dish.fits")


@pytest.fixture(scope="package")
def inputs(tmp_path_factory):
    folder, rng = tmp_path_factory.mktemp("inputs"), np.random.default_rng(0)
    write_images(folder, rng)
    write_tables(folder, rng)
    return folder


@pytest.fixture
def written(inputs, tmp_path, monkeypatch):
    """Run a command among the inputs, and give the file that it writes."""
    monkeypatch.chdir(inputs)

    def written(*words):
        path = tmp_path / "out.fits"
        assert main([*map(str, words), "-o", str(path)]) == 0
        return path

    return written
