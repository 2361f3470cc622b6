# Rectangles of a Table of any layout, copied to and from contiguous rows of doubles.
from libc.string cimport memcpy

from columns cimport Column, widened_item
from forms cimport LT_LANES, lt_form, lt_rows
from tables cimport Table, address, has_contiguous_columns, has_contiguous_rows


cdef extern from *:
    """
    #if defined(__GNUC__) || defined(__clang__)
    #define lt_prefetch(address, bytes) __builtin_prefetch((void *)((size_t)(address) + (size_t)(bytes)))
    #define lt_prefetch_far(address) __builtin_prefetch(address, 0, 2)
    #else
    #define lt_prefetch_far(address) (void)0
    #define lt_prefetch(address, bytes) (void)0
    #endif
    """
    void lt_prefetch(const char *address, Py_ssize_t bytes) noexcept nogil  # any address is harmless
    void lt_prefetch_far(const char *address) noexcept nogil


cdef inline void fetch(const void *first, Py_ssize_t length) noexcept nogil:
    """Start some bytes on their way to the second level of the cache."""
    cdef Py_ssize_t line
    for line in range(0, length, 64):
        lt_prefetch_far(<const char *>first + line)


cdef struct Tile:
    Py_ssize_t row, rows, column, columns


cdef inline lt_rows columns_of(const Table *table, Tile tile) noexcept nogil:
    return lt_rows(
        <double *>address(table, tile.row, tile.column), table.column_stride // <Py_ssize_t>sizeof(double)
    )


cdef inline void read_tile(const lt_form *form, const Table *table, Tile tile, lt_rows out) noexcept nogil:
    cdef Py_ssize_t t, k
    cdef Column line
    if has_contiguous_columns(table) and tile.rows > 1:
        form.transpose(columns_of(table, tile), out, tile.columns, tile.rows)
        return
    if table.row_stride == table.itemsize and tile.rows > 1:  # columns of float32, each far from the next
        for k in range(tile.columns):
            line = Column(address(table, tile.row, tile.column + k), table.row_stride, table.itemsize)
            lt_prefetch(line.data, 12 * table.column_stride)
            lt_prefetch(line.data, 12 * table.column_stride + (tile.rows - 1) * table.itemsize)
            for t in range(tile.rows):
                out.first[t * out.stride + k] = (<const float *>line.data)[t]
        return
    for t in range(tile.rows):
        line = Column(address(table, tile.row + t, tile.column), table.column_stride, table.itemsize)
        if has_contiguous_rows(table) and tile.columns == LT_LANES:  # a fixed length needs no call
            memcpy(out.first + t * out.stride, line.data, LT_LANES * sizeof(double))
        elif has_contiguous_rows(table):
            memcpy(out.first + t * out.stride, line.data, tile.columns * sizeof(double))
        elif table.column_stride == table.itemsize == sizeof(float):
            form.widen(<const float *>line.data, out.first + t * out.stride, tile.columns)
        else:
            for k in range(tile.columns):
                out.first[t * out.stride + k] = widened_item(line, k)


cdef inline void write_tile(
    const lt_form *form, const Table *table, Tile tile, lt_rows values
) noexcept nogil:
    cdef Py_ssize_t t, k
    cdef double *line
    if has_contiguous_columns(table) and tile.rows > 1:
        form.transpose(values, columns_of(table, tile), tile.rows, tile.columns)
        return
    for t in range(tile.rows):
        line = values.first + t * values.stride
        if has_contiguous_rows(table):
            memcpy(address(table, tile.row + t, tile.column), line, tile.columns * sizeof(double))
        else:
            for k in range(tile.columns):
                (<double *>address(table, tile.row + t, tile.column + k))[0] = line[k]
