"""The inner loops of destriping: a cubic spline at the samples, and Cholesky factors.

Each runs on one thread, without the GIL. A sample lies in a ``cell``, at the fractions
``within`` of its sides, and ``corners`` names the 4 x 4 coefficients of each cell.
"""

import numpy as np

from cpython.exc cimport PyErr_CheckSignals
from libc.math cimport sqrt
from libc.stdint cimport int32_t, int64_t


cdef inline int check_signals(int64_t step) except -1 nogil:
    if step & 0xfffff == 0xfffff:
        with gil:
            PyErr_CheckSignals()
    return 0


cdef inline void cubic(double t, double* b) noexcept nogil:
    cdef double s = 1 - t
    b[0] = s * s * s * (1.0 / 6)
    b[1] = 2.0 / 3 - t * t * (1 - 0.5 * t)
    b[2] = 2.0 / 3 - s * s * (1 - 0.5 * s)
    b[3] = t * t * t * (1.0 / 6)


cdef inline int pair(int j, int k) noexcept nogil:
    """The place of a product among the ten distinct ones."""
    return j * (j + 1) // 2 + k if k <= j else k * (k + 1) // 2 + j


cdef inline void cubic_pairs(double t, double* products) noexcept nogil:
    cdef double b[4]
    cdef int j, k
    cubic(t, b)
    for j in range(4):
        for k in range(j + 1):
            products[pair(j, k)] = b[j] * b[k]


cdef inline void bicubic(const float* within, double* b) noexcept nogil:
    cdef double across[4]
    cdef double up[4]
    cdef int j, k
    cubic(within[0], across)
    cubic(within[1], up)
    for j in range(4):
        for k in range(4):
            b[4 * j + k] = up[j] * across[k]


cdef class Spline:
    """The matrix B that takes a spline's coefficients to its values at the samples."""

    cdef const int32_t[::1] cell
    cdef const float[:, ::1] within
    cdef const int32_t[:, ::1] corners
    cdef readonly int64_t size

    def __init__(self, cell, within, corners, size):
        self.cell, self.within, self.corners, self.size = cell, within, corners, size

    def evaluate(self, const double[:, ::1] coefficients):
        """B times ``coefficients``, which has a column for each channel."""
        cdef int64_t i, n = self.cell.shape[0], width = coefficients.shape[1]
        result = np.zeros((n, width))
        cdef double[:, ::1] out = result
        cdef double b[16]
        cdef double total
        cdef const int32_t* corner
        cdef int k
        with nogil:
            for i in range(n):
                check_signals(i)
                bicubic(&self.within[i, 0], b)
                corner = &self.corners[self.cell[i], 0]
                if width == 1:
                    total = 0
                    for k in range(16):
                        total += b[k] * coefficients[corner[k], 0]
                    out[i, 0] = total
                else:
                    for k in range(16):
                        add(&out[i, 0], b[k], &coefficients[corner[k], 0], width)
        return result

    def collect(self, const double[:, ::1] values):
        """The transpose of B times ``values``."""
        cdef int64_t i, width = values.shape[1]
        result = np.zeros((self.size, width))
        cdef double[:, ::1] out = result
        cdef double b[16]
        cdef const int32_t* corner
        cdef int k
        with nogil:
            for i in range(self.cell.shape[0]):
                check_signals(i)
                bicubic(&self.within[i, 0], b)
                corner = &self.corners[self.cell[i], 0]
                if width == 1:
                    for k in range(16):
                        out[corner[k], 0] += b[k] * values[i, 0]
                else:
                    for k in range(16):
                        add(&out[corner[k], 0], b[k], &values[i, 0], width)
        return result

    def normal(self, const double[::1] weights, const int64_t[::1] by_cell):
        """B'WB, as each coefficient's products with its 7 x 7 neighbours.

        ``by_cell`` lists the samples so that those of a cell are together.
        """
        result = np.zeros((self.size, 49))
        cdef double[:, ::1] out = result
        cdef int64_t step, i, n = by_cell.shape[0]
        cdef double across[10]
        cdef double up[10]
        cdef double sums[100]
        cdef double* row
        cdef int j, k
        with nogil:
            for k in range(100):
                sums[k] = 0
            for step in range(n):
                check_signals(step)
                i = by_cell[step]
                cubic_pairs(self.within[i, 0], across)
                cubic_pairs(self.within[i, 1], up)
                for j in range(10):
                    add(&sums[10 * j], weights[i] * up[j], across, 10)
                if step + 1 < n and self.cell[by_cell[step + 1]] == self.cell[i]:
                    continue
                for j in range(16):
                    row = &out[self.corners[self.cell[i], j], 24 - 7 * (j // 4) - j % 4]
                    for k in range(16):
                        row[7 * (k // 4) + k % 4] += sums[
                            10 * pair(j // 4, k // 4) + pair(j % 4, k % 4)
                        ]
                for k in range(100):
                    sums[k] = 0
        return result

    def premultiply(
        self,
        const int64_t[::1] starts,
        const int64_t[::1] samples,
        const double[::1] entries,
        const double[::1] weights,
    ):
        """AWB for a sparse A. Both are by rows, as (entries, columns, starts)."""
        cdef int64_t rows = starts.shape[0] - 1, row, at, i, count = 0, room = 0
        first = np.zeros(rows + 1, np.int64)
        columns, products = np.zeros(0, np.int32), np.zeros(0)
        cdef int64_t[::1] first_of = first
        cdef int32_t[::1] column = columns
        cdef double[::1] product = products
        cdef int64_t[::1] place = np.full(self.size, -1, np.int64)
        cdef double b[16]
        cdef double sums[16]
        cdef int32_t j
        cdef int k
        with nogil:
            for k in range(16):
                sums[k] = 0
            for row in range(rows):
                for at in range(starts[row], starts[row + 1]):
                    check_signals(at)
                    i = samples[at]
                    bicubic(&self.within[i, 0], b)
                    add(sums, entries[at] * weights[i], b, 16)
                    if (
                        at + 1 < starts[row + 1]
                        and self.cell[samples[at + 1]] == self.cell[i]
                    ):
                        continue
                    if count + 16 > room:
                        # As much as the rest will need, if it is like this part.
                        room = 65536 + <int64_t>(
                            count * min(1.05 * starts[rows] / (at + 1), 8.0)
                        )
                        with gil:
                            columns = np.resize(columns, room)
                            products = np.resize(products, room)
                            column, product = columns, products
                    for k in range(16):
                        j = self.corners[self.cell[i], k]
                        if place[j] < first_of[row]:
                            place[j], column[count], product[count] = count, j, 0
                            count += 1
                        product[place[j]] += sums[k]
                        sums[k] = 0
                first_of[row + 1] = count
        return products[:count], columns[:count], first


cdef inline void add(
    double* total, double factor, const double* term, int64_t count
) noexcept nogil:
    cdef int64_t k
    for k in range(count):
        total[k] += factor * term[k]


def factorize(
    const int64_t[::1] starts, const int32_t[::1] columns, double[::1] entries
):
    """Replace a lower triangle, in sorted rows, by its Cholesky factor.

    Entries outside the pattern are dropped. Returns False if that made a pivot vanish.
    """
    cdef int64_t n = starts.shape[0] - 1, row, at, other, last, j
    cdef double[::1] dense = np.zeros(n)
    cdef double total, pivot
    cdef bint positive = True
    with nogil:
        for row in range(n):
            check_signals(64 * row + 63)
            last = starts[row + 1] - 1
            pivot = entries[last]
            for at in range(starts[row], last):
                j = columns[at]
                total = entries[at]
                for other in range(starts[j], starts[j + 1] - 1):
                    total -= entries[other] * dense[columns[other]]
                total /= entries[starts[j + 1] - 1]
                entries[at] = dense[j] = total
                pivot -= total * total
            for at in range(starts[row], last):
                dense[columns[at]] = 0
            if not pivot > 1e-15 * entries[last]:
                positive = False
                break
            entries[last] = sqrt(pivot)
    return positive


def substitute(
    const int64_t[::1] starts,
    const int32_t[::1] columns,
    const double[::1] entries,
    double[:, ::1] x,
):
    """Replace each column of ``x`` by the solution of LL'y = x."""
    cdef int64_t n = x.shape[0], width = x.shape[1], row, at, last, c
    cdef double even, odd, inverse
    cdef double* y = &x[0, 0]
    with nogil:
        for row in range(n):
            at, last = starts[row], starts[row + 1] - 1
            inverse = 1 / entries[last]
            if width == 1:  # two sums, so that one need not wait for the other
                even, odd = y[row], 0
                while at + 1 < last:
                    even -= entries[at] * y[columns[at]]
                    odd -= entries[at + 1] * y[columns[at + 1]]
                    at += 2
                if at < last:
                    even -= entries[at] * y[columns[at]]
                y[row] = (even + odd) * inverse
                continue
            for at in range(starts[row], last):
                add(&x[row, 0], -entries[at], &x[columns[at], 0], width)
            for c in range(width):
                x[row, c] *= inverse
        for row in range(n - 1, -1, -1):
            last = starts[row + 1] - 1
            inverse = 1 / entries[last]
            if width == 1:
                y[row] = even = y[row] * inverse
                for at in range(last - 1, starts[row] - 1, -1):
                    y[columns[at]] -= entries[at] * even
                continue
            for c in range(width):
                x[row, c] *= inverse
            for at in range(starts[row], last):
                add(&x[columns[at], 0], -entries[at], &x[row, 0], width)
