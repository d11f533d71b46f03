"""The package's warning, pointed at the caller's own line."""

import os
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from types import FrameType

_PACKAGE = os.path.dirname(__file__) + os.sep
_held: ContextVar[list[str] | None] = ContextVar("held", default=None)


class ResamplerWarning(UserWarning):
    """Samples were left out, something was assumed, or nothing could be fitted.

    Examples
    --------
    >>> import warnings
    >>> from resampler import ResamplerWarning
    >>> with warnings.catch_warnings():
    ...     warnings.simplefilter("error", ResamplerWarning)
    """


@contextmanager
def held_back() -> Iterator[list[str]]:
    """Collect this thread's warnings. Filters would affect every other thread too."""
    messages: list[str] = []
    token = _held.set(messages)
    try:
        yield messages
    finally:
        _held.reset(token)


def warn(message: str) -> None:
    if (held := _held.get()) is not None:
        held.append(message)
        return
    frame: FrameType | None = sys._getframe()
    level = 1
    while frame is not None and frame.f_code.co_filename.startswith(_PACKAGE):
        frame = frame.f_back
        level += 1
    warnings.warn(message, ResamplerWarning, stacklevel=level)
