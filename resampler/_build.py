"""Which compiled paths are in use."""

import os
from importlib.machinery import PathFinder

if PathFinder.find_spec("_cpu", [os.path.dirname(__file__)]) is None:
    raise ImportError(
        f"{os.path.dirname(__file__)} is the source of resampler, without its compiled "
        "modules. Start Python in another folder, or build them here with: "
        "pip install -e ."
    )

from . import _cpu
from ._threads import thread_count
from ._version import __version__

_LANES = {"baseline": 2, "avx2": 4, "avx512": 8}


def vector_lanes() -> int:
    """Doubles per vector: the processor's widest, capped by RESAMPLER_VECTOR."""
    cap = os.environ.get("RESAMPLER_VECTOR") or "avx512"
    if cap not in _LANES:
        raise ValueError(
            f"RESAMPLER_VECTOR is {cap!r}; it must be one of {', '.join(_LANES)}"
        )
    return min(_LANES[cap], _cpu.widest_lanes())


def build_info() -> dict[str, str | bool | int]:
    """Describe this installation.

    Returns
    -------
    dict
        ``version``; ``openmp``, False for a serial build; ``threads``, the count
        that ``threads=None`` means now; and ``vector``, the instruction set in
        use: ``"avx512"``, ``"avx2"`` or ``"baseline"``. The environment variable
        ``RESAMPLER_VECTOR`` caps the last at one of those names.

    Examples
    --------
    >>> import resampler
    >>> sorted(resampler.build_info())
    ['openmp', 'threads', 'vector', 'version']
    """
    names = {lanes: name for name, lanes in _LANES.items()}
    return {
        "version": __version__,
        "openmp": _cpu.has_openmp(),
        "threads": thread_count(None),
        "vector": names[vector_lanes()],
    }
