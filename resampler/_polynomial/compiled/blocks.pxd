from .space cimport Index


cdef class BlockIndex:
    cdef Index index
    cdef object storage
