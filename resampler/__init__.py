"""Maps and cubes from irregular telescope samples, by local polynomial fits."""

import importlib
from typing import TYPE_CHECKING, Any

from . import kernels
from ._build import build_info
from ._polynomial import ApertureSum, Beam, PolynomialResampler, resample
from ._result import Fit, Status
from ._tuning import Tuning, tune
from ._version import __version__
from ._warnings import ResamplerWarning

if TYPE_CHECKING:
    from . import fourier, padding, spline
    from ._destripe import Destriped, destripe
    from ._sky import SkyResampler, optimal_wcs

__all__ = [
    "ApertureSum",
    "Beam",
    "Destriped",
    "Fit",
    "PolynomialResampler",
    "ResamplerWarning",
    "SkyResampler",
    "Status",
    "Tuning",
    "__version__",
    "build_info",
    "destripe",
    "fourier",
    "kernels",
    "optimal_wcs",
    "padding",
    "resample",
    "spline",
    "tune",
]


def __getattr__(name: str) -> Any:
    # astropy.coordinates is slow to import, and flat fits do not need it.
    if name in ("SkyResampler", "optimal_wcs"):
        from . import _sky

        return getattr(_sky, name)
    if name in ("Destriped", "destripe"):  # and so is scipy.ndimage
        from . import _destripe

        return getattr(_destripe, name)
    if name in ("fourier", "io", "padding", "spline"):
        return importlib.import_module(f".{name}", __name__)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
