from .state cimport Problem


cdef class Setup:
    cdef Problem problem
    cdef list held

    cdef const void* hold(self, array) except? NULL
