from libc.stdint cimport int64_t

from .balltree cimport Leaves
from .space cimport Index

cdef enum:
    ROUND_ROWS = 4194304  # rows between checks for Ctrl-C


cdef int sort_buckets(
    Index* index, const int64_t[::1] ends, Leaves leaves, int threads
) except -1
