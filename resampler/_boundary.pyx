"""The boundary rule for Python callers: its names, and the rule as a matrix."""

import numpy as np
from scipy import sparse

from ._inputs import choose

MODES = ("constant", "periodic", "mirror", "reflect", "antimirror", "nearest", "linear")
ALIASES = {
    "zero": "constant",
    "wrap": "periodic",
    "symmetric": "mirror",
    "order0": "nearest",
    "order1": "linear",
}


def modes_per_axis(given, count, name):
    """Check one mode, or one for each of ``count`` axes, and resolve aliases."""
    names = given if isinstance(given, (list, tuple)) else [given] * max(count, 1)
    if len(names) != max(count, 1):
        raise ValueError(
            f"{name} is {given!r}; give one name, or one for each of {count} axes"
        )
    names = [choose(each, [*MODES, *ALIASES], name) for each in names]
    return tuple([ALIASES.get(each, each) for each in names[:count]])


def extension(int64_t start, int64_t stop, int64_t length, mode):
    """The sparse matrix from a line to its values at ``range(start, stop)``."""
    if length < 1 and mode != "constant" and stop > start:
        raise ValueError(f"an empty axis cannot be continued in mode {mode!r}")
    cdef Mode code = MODES.index(mode)
    cdef int64_t rows = stop - start, row, used = 0
    cdef int64_t most = rows * (3 if code == ANTIMIRROR or code == LINEAR else 1)
    cdef int64_t[::1] ends = np.zeros(rows + 1, np.int64)
    cdef int64_t[::1] indices = np.empty(most, np.int64)
    cdef double[::1] weights = np.empty(most)
    cdef Terms terms
    cdef int term
    with nogil:
        for row in range(rows):
            terms = terms_at(start + row, length, code)
            for term in range(terms.count):
                indices[used] = terms.index[term]
                weights[used] = terms.weight[term]
                used += 1
            ends[row + 1] = used
    parts = np.asarray(weights)[:used], np.asarray(indices)[:used], np.asarray(ends)
    return sparse.csr_array(parts, shape=(rows, length))
