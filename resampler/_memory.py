"""Refusing, before allocating, what cannot fit in memory."""

import math
import os
import sys
from pathlib import Path

# Finding the limit costs more than a small allocation does.
_ALWAYS_FITS = 2**26


def _memory_limit() -> float:
    limits = [math.inf]
    if sys.platform != "win32":
        import resource

        limits.append(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))
        address_space = resource.getrlimit(resource.RLIMIT_AS)[0]
        if address_space != resource.RLIM_INFINITY:
            limits.append(address_space)
    try:
        limits.append(int(Path("/sys/fs/cgroup/memory.max").read_text()))
    except (OSError, ValueError):
        return min(limits)  # no container, or one without a limit
    return min(limits)


def check_fits(nbytes: float, what: str, advice: str) -> None:
    """Raise MemoryError if ``what`` needs more memory than the process can have."""
    if nbytes > _ALWAYS_FITS and nbytes > (limit := _memory_limit()):
        raise MemoryError(
            f"{what} would take {nbytes / 1e9:.3g} GB, and this process can have "
            f"{limit / 1e9:.3g} GB; {advice}"
        )
