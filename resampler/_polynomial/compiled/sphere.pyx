"""Longitudes and latitudes as unit vectors."""

import numpy as np

from cython.parallel cimport prange
from libc.math cimport cos, sin
from libc.stdint cimport int64_t


def unit_vectors(
    const double[:] longitude, const double[:] latitude, double radians, int threads
):
    """A (3, N) array; ``radians`` is the angles' unit. NaN stays NaN."""
    cdef int64_t i, n = longitude.shape[0]
    if latitude.shape[0] != n:
        raise ValueError(f"{n} longitudes came with {latitude.shape[0]} latitudes")
    vectors = np.empty((3, n))
    cdef double[:, ::1] out = vectors
    cdef double lon, lat, across
    threads = max(1, min(threads, n // 4096))
    for i in prange(n, nogil=True, num_threads=threads):
        lon = longitude[i] * radians
        lat = latitude[i] * radians
        across = cos(lat)
        out[2, i] = sin(lat)
        out[0, i] = across * cos(lon)
        out[1, i] = across * sin(lon)
    return vectors
