from libc.stdint cimport int64_t

from .space cimport Index

cdef enum:
    ROUND_ROWS = 4194304  # rows between checks for Ctrl-C


cdef int sort_buckets(
    Index* index, const int64_t[::1] ends, int64_t leaf_size, int threads
) except -1
