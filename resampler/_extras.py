"""Optional dependencies."""

import importlib
from types import ModuleType


def require(module: str, extra: str) -> ModuleType:
    """Import an optional module, or name the install that brings it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise ImportError(
            f"{module.partition('.')[0]} is needed for this and could not be "
            f"imported. It comes with the '{extra}' extra: in a clone of "
            f'resampler, run  pip install ".[{extra}]"'
        ) from error
