"""The rows of a text table whose cells need no interpretation, at speed.

Numbers come out as Python's ``float`` reads them, to the last bit.
"""

from fractions import Fraction
from functools import cache

import numpy as np

from .number_parsing import is_missing

from cpython.exc cimport PyErr_CheckSignals
from cpython.unicode cimport PyUnicode_AsUTF8AndSize
from libc.math cimport NAN, fma, isfinite
from libc.stdint cimport int64_t, uint64_t

cdef enum:
    # Within these powers of ten, no part of a product overflows or is subnormal.
    LARGEST_POWER = 250
    MOST_DIGITS = 19
    LONGEST_CELL = 80

cdef double DOUBT = 2.0 ** -90


@cache
def _powers_of_ten():
    """Each as the nearest double and what that leaves over."""
    exact = [Fraction(10) ** k for k in range(-LARGEST_POWER, LARGEST_POWER + 1)]
    return np.array([(float(x), float(x - Fraction(float(x)))) for x in exact])


cdef inline bint is_digit(char c) noexcept:
    return c"0" <= c <= c"9"


cdef inline const char* read_decimal(
    const char* p, const double* powers, double* number
) noexcept:
    """Read a number and return its end; NULL if that is best left to Python."""
    cdef bint negative = p[0] == c"-", downward
    cdef uint64_t whole = 0
    cdef Py_ssize_t digits = 0, power = 0, exponent = 0
    cdef const char* start
    cdef const double* scale
    cdef double high, low, product, rest
    p += negative or p[0] == c"+"
    if not is_digit(p[p[0] == c"."]):
        return NULL
    while is_digit(p[0]):
        whole = 10 * whole + (p[0] - c"0")
        digits += digits > 0 or p[0] != c"0"
        p += 1
    if p[0] == c".":
        p += 1
        start = p
        while digits == 0 and p[0] == c"0":
            p += 1
        while is_digit(p[0]):
            whole = 10 * whole + (p[0] - c"0")
            digits += 1
            p += 1
        power = start - p
    if p[0] == c"e" or p[0] == c"E":
        downward = p[1] == c"-"
        p += 1 + (downward or p[1] == c"+")
        if not is_digit(p[0]):
            return NULL
        while is_digit(p[0]) and exponent < 10000:
            exponent = 10 * exponent + (p[0] - c"0")
            p += 1
        power += -exponent if downward else exponent
    if digits > MOST_DIGITS or not -LARGEST_POWER <= power <= LARGEST_POWER:
        return NULL
    # The product to about 100 bits, which settles its rounding unless it is a tie.
    scale = powers + 2 * (power + LARGEST_POWER)
    high = <double>whole
    low = <double><int64_t>(whole - <uint64_t>high)
    product = high * scale[0]
    rest = fma(high, scale[0], -product) + (high * scale[1] + low * scale[0])
    number[0] = product + (rest + DOUBT * product)
    if number[0] != product + (rest - DOUBT * product):
        return NULL
    if negative:
        number[0] = -number[0]
    return p


cdef inline const char* past_blanks(const char* p, char separator) noexcept:
    while p[0] == c" " or (p[0] == c"\t" and separator != c"\t"):
        p += 1
    return p


cdef inline bint ends_cell(char c, char separator) noexcept:
    return c == separator or c == c"\n" or c == 0 or (c == c"\t" and separator == c" ")


cdef const char* read_word(const char* p, char separator) noexcept:
    """The end of a cell, or NULL if it has a character with a meaning of its own."""
    cdef const char* start = p
    if p[0] == c"%" or p[0] == c"!" or p[0] == c"\\":
        return NULL
    while not ends_cell(p[0], separator):
        if not c" " <= p[0] <= c"~" or p[0] == c'"' or p[0] == c"#" or p[0] == c",":
            return NULL
        p += 1
    return p if p - start <= LONGEST_CELL else NULL


cdef const char* read_row(
    const char* p,
    char separator,
    const unsigned char[::1] is_text,
    const double* powers,
    double* numbers,
    Py_ssize_t stride,
    list words,
) except? NULL:
    """Read a line and return its end, or NULL if it is not a plain row."""
    cdef Py_ssize_t k
    cdef const char* end
    cdef bint any_number = False, any_word = False
    for k in range(is_text.shape[0]):
        if k and separator != c" ":
            if p[0] != separator:
                return NULL
            p += 1
        p = past_blanks(p, separator)
        end = NULL
        if not is_text[k]:
            end = read_decimal(p, powers, numbers)
        if end != NULL and (ends_cell(end[0], separator) or end[0] == c" "):
            any_number = True
        else:
            end = read_word(p, separator)
            if end == NULL or (end == p and separator == c" "):
                return NULL
            cell = p[: end - p].decode("ascii").strip()
            if is_text[k]:
                words.append(cell)
                any_word = True
            elif "_" in cell:
                return NULL
            else:
                try:
                    numbers[0] = float(cell)
                except ValueError:
                    if not is_missing(cell):
                        return NULL
                    numbers[0], any_word = NAN, True
                any_number |= isfinite(numbers[0]) != 0
        if not is_text[k]:
            numbers += stride
        p = past_blanks(end, separator)
    if any_word and not any_number:
        return NULL  # an empty row, or a title
    return p if p[0] == c"\n" or p[0] == 0 else NULL


def read_rows(str text, Py_ssize_t start, Py_ssize_t most, str mark, kinds, is_no_row):
    """The rows from line ``start`` on, or None if some line needs a closer look.

    ``most`` is the number of lines, ``mark`` the separator, and ``kinds`` is true for
    each column of text. ``is_no_row`` says whether an odd line may be skipped. Returns
    the index of each row's line, the columns of numbers, and the cells of text.
    """
    cdef Py_ssize_t size, index = 0, count = 0, kept = 0
    cdef const char* p = PyUnicode_AsUTF8AndSize(text, &size)
    cdef const char* stop = p + size
    cdef const char* end
    cdef char separator = ord(mark)
    cdef const unsigned char[::1] is_text = np.array(kinds, np.uint8)
    cdef const double[:, ::1] powers = _powers_of_ten()
    cdef list words = []
    lines, columns = np.empty(most, np.int64), np.empty((kinds.count(False), most))
    cdef int64_t[::1] line_of = lines
    cdef double[:, ::1] numbers = columns
    while p < stop and count < most:
        end = NULL
        if index >= start:
            end = read_row(
                p, separator, is_text, &powers[0, 0], &numbers[0, count], most, words
            )
        if end != NULL:
            line_of[count] = index
            count += 1
            kept = len(words)
        else:
            del words[kept:]
            end = p
            while end < stop and end[0] != c"\n":
                end += 1
            if index >= start and not is_no_row(p[: end - p].decode()):
                return None
        p = end + 1
        index += 1
        if index % 65536 == 0:
            PyErr_CheckSignals()
    return lines[:count], columns[:, :count], words
