"""The package's warning, pointed at the caller's own line."""

import os
import sys
import warnings
from types import FrameType

_PACKAGE = os.path.dirname(__file__) + os.sep


class ResamplerWarning(UserWarning):
    """Samples were left out, something was assumed, or nothing could be fitted.

    Examples
    --------
    >>> import warnings
    >>> from resampler import ResamplerWarning
    >>> with warnings.catch_warnings():
    ...     warnings.simplefilter("error", ResamplerWarning)
    """


def warn(message: str) -> None:
    frame: FrameType | None = sys._getframe()
    level = 1
    while frame is not None and frame.f_code.co_filename.startswith(_PACKAGE):
        frame = frame.f_back
        level += 1
    warnings.warn(message, ResamplerWarning, stacklevel=level)
