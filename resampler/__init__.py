"""Maps and cubes from irregular telescope samples, by local polynomial fits."""

from ._build import build_info
from ._polynomial import PolynomialResampler, resample
from ._result import Fit, Status
from ._version import __version__
from ._warnings import ResamplerWarning

__all__ = [
    "Fit",
    "PolynomialResampler",
    "ResamplerWarning",
    "Status",
    "__version__",
    "build_info",
    "resample",
]
