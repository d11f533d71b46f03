from types import SimpleNamespace

import pytest

from resampler import Fit
from resampler._cli import main


@pytest.fixture
def grid(tmp_path, monkeypatch, capsys):
    """Run ``resampler grid ... -o map.fits`` in an empty folder."""
    monkeypatch.chdir(tmp_path)

    def grid(*words):
        status = main(["grid", *map(str, words), "-o", "map.fits"])
        out, err = capsys.readouterr()
        fit = Fit.read("map.fits") if status == 0 else None
        return SimpleNamespace(status=status, out=out, err=err, fit=fit)

    return grid
