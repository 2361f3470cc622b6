# A number, a value for each column, or a value for each row and column, read alike.
from columns cimport Column


cdef struct Table:
    const char *data  # NULL for one number
    Py_ssize_t row_stride, column_stride
    double number


cdef inline Table table_of(object values, Py_ssize_t rows, Py_ssize_t columns) except *:
    """An array must outlive the result."""
    cdef const double[:] row
    cdef const double[:, :] grid
    if isinstance(values, float):
        return Table(NULL, 0, 0, values)
    if values.ndim == 1:
        row = values
        if row.shape[0] == columns:
            if not columns:
                return Table(NULL, 0, 0, 0.0)
            return Table(<const char *>&row[0], 0, row.strides[0], 0.0)
    else:
        grid = values
        if grid.shape[0] == rows and grid.shape[1] == columns:
            if not (rows and columns):
                return Table(NULL, 0, 0, 0.0)
            return Table(<const char *>&grid[0, 0], grid.strides[0], grid.strides[1], 0.0)
    raise ValueError("tables of unequal shapes")


cdef inline double cell(const Table *table, Py_ssize_t row, Py_ssize_t column) noexcept nogil:
    if table.data == NULL:
        return table.number
    return (<const double *>(table.data + row * table.row_stride + column * table.column_stride))[0]


cdef extern from *:
    """
    #if defined(__GNUC__) || defined(__clang__)
    #define lt_prefetch(address) __builtin_prefetch((const void *)(address), 0, 2)
    #else
    #define lt_prefetch(address) (void)(address)
    #endif
    """
    void lt_prefetch(size_t address) noexcept nogil


cdef inline Column row_of(const Table *table, Py_ssize_t row, Py_ssize_t columns) noexcept nogil:
    """For going through the rows in order. No hardware follows that in a column-major table, so each call
    also fetches an eighth of the cache lines that come next."""
    cdef Py_ssize_t column = row % 8
    if table.data == NULL:
        return Column(<const char *>&table.number, 0)
    cdef const char *first = table.data + row * table.row_stride
    while table.row_stride == sizeof(double) and column < columns:
        lt_prefetch(<size_t>first + column * table.column_stride + 64)
        column += 8
    return Column(first, table.column_stride)
