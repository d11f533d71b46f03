import re

import pytest
from astropy.nddata import CCDData

from resampler._cli import main

pytest.importorskip("matplotlib")


def test_the_demo_recovers_its_sky_and_keeps_its_files(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    assert main(["demo"]) == 0
    out, err = capsys.readouterr()
    assert not err
    miss, error, chi2, bright, blurred = map(
        float, re.findall(r"\d\.\d+", out.partition("known sky:")[2])
    )
    assert miss == pytest.approx(error, rel=0.1)
    assert chi2 == pytest.approx(1, abs=0.05)
    assert bright < 0.7 * blurred  # at equal noise
    assert CCDData.read("resampler_demo.fits", memmap=False).wcs.has_celestial
    assert (tmp_path / "resampler_demo.png").read_bytes().startswith(b"\x89PNG")

    (tmp_path / "resampler_demo.png").unlink()
    assert main(["demo"]) == 1
    assert "--overwrite" in capsys.readouterr().err
    kept = {path.name for path in tmp_path.iterdir()}
    assert kept == {"resampler_demo.fits", "resampler_demo_samples.fits"}
