"""What programs and stored files rely on."""

import importlib
import pkgutil
import shutil
import subprocess
import sys

import pytest

import resampler
from resampler._extras import require

PUBLIC_MODULES = {"dask", "fourier", "io", "kernels", "padding", "spline"}
# Pickles name these modules. A class that moves must stay importable from here.
PICKLED_FROM = {
    "ApertureSum": "resampler._polynomial.linear",
    "Beam": "resampler._polynomial.beam",
    "Fit": "resampler._result.fit",
    "PolynomialResampler": "resampler._polynomial.flat",
    "SkyResampler": "resampler._sky.sky_resampler",
    "Status": "resampler._result.status",
    "Tuning": "resampler._tuning.result",
}


def test_no_module_is_public_by_accident():
    names = {module.name for module in pkgutil.iter_modules(resampler.__path__)}
    assert {name for name in names if not name.startswith("_")} <= PUBLIC_MODULES


@pytest.mark.parametrize(("name", "module"), PICKLED_FROM.items())
def test_pickles_find_their_classes(name, module):
    assert getattr(importlib.import_module(module), name) is getattr(resampler, name)


def optional_modules_loaded_by(code):
    command = [sys.executable, "-c", f"import sys; {code}; print(*sys.modules)"]
    loaded = subprocess.check_output(command, text=True).split()
    return {"matplotlib", "dask", "distributed", "zarr", "pyarrow"} & set(loaded)


def test_importing_loads_no_optional_dependency():
    assert not optional_modules_loaded_by("import resampler")
    # Some versions of astropy load Dask themselves.
    astropys = optional_modules_loaded_by("import astropy.nddata, astropy.table")
    everything = "from resampler import *; import resampler.io"
    assert optional_modules_loaded_by(everything) <= astropys


def test_a_missing_extra_names_its_install(monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib.figure", None)
    with pytest.raises(ImportError, match=r'pip install "\.\[plot\]"'):
        require("matplotlib.figure", "plot")


def test_importing_unbuilt_source_says_what_to_do(tmp_path):
    unbuilt = shutil.ignore_patterns("*.so", "__pycache__")
    shutil.copytree(resampler.__path__[0], tmp_path / "resampler", ignore=unbuilt)
    code = f"import sys; sys.path.insert(0, {str(tmp_path)!r}); import resampler"
    run = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert run.stderr.strip().endswith("pip install -e .")
