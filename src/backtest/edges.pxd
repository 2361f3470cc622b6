# The tables of a band and of an impact policy, checked so that no lookup can leave its arrays.
from libc.stdint cimport int32_t, uint32_t

from lintrade.capi cimport lt_band


cdef inline lt_band band_of(table) except *:
    """Return the C view of an EdgeTable, whose arrays must outlive it."""
    cdef const double[::1] knots = table.knots
    cdef const double[:, :, :, ::1] coefficients = table.coefficients
    cdef const int32_t[::1] first_piece = table.first_piece
    cdef double per_unit = table.buckets_per_unit
    cdef Py_ssize_t i
    cdef uint32_t highest = 0
    cdef bint valid = first_piece.shape[0] >= 3 and 0.0 < per_unit < 1e308
    valid &= table.coefficients.shape == (knots.shape[0], 2, 4, 2)
    for i in range(first_piece.shape[0]):
        highest = max(highest, <uint32_t>first_piece[i])
    if not (valid and highest < min(knots.shape[0], 0x7fffffff)):
        raise ValueError("the table of a band is damaged")
    return lt_band(&knots[0], &coefficients[0, 0, 0, 0], &first_piece[0], per_unit, first_piece.shape[0] - 3)


cdef inline const double *policy_of(const double[::1] table) except NULL:
    """Return the address of a policy's table, which must outlive it."""
    if table is None or table.shape[0] < 9 or not (
        2 <= table[1] <= 1e4 and 2 <= table[5] <= 1e4
        and table[1] == <int>table[1] and table[5] == <int>table[5]
        and table.shape[0] == 9 + 2 * (table[1] + table[5] + table[1] * table[5])
    ):
        raise ValueError("the table of an impact policy is damaged")
    return &table[0]
