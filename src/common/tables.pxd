# A float, or an array of any strides, read in place as a table. A float repeats in every cell.
#
# A Table holds no reference, so the array must outlive it. It is opened through the buffer protocol
# because a typed memoryview takes longer to make than a short series takes to backtest.
from cpython.buffer cimport PyBUF_RECORDS_RO, PyBUF_WRITABLE, PyBuffer_Release, PyObject_GetBuffer

from columns cimport Column, widened_item


cdef extern from *:
    bint PY_LITTLE_ENDIAN


cdef enum Access:
    READ  # float64
    READ_EITHER_PRECISION  # float64 or float32
    WRITE  # float64


cdef struct Table:
    char *data  # NULL for a float
    Py_ssize_t rows, columns
    Py_ssize_t row_stride, column_stride, itemsize  # in bytes
    double number
    int ndim


cdef inline Table constant_table(double number) noexcept nogil:
    return Table(NULL, 0, 0, 0, 0, sizeof(double), number, 0)


cdef inline Table open_table(object values, Access access) except *:
    """Describe an array of one or two dimensions. With one, it is a single column."""
    cdef Py_buffer view
    cdef Table table = constant_table(0.0)
    PyObject_GetBuffer(values, &view, PyBUF_RECORDS_RO | (PyBUF_WRITABLE if access == WRITE else 0))
    cdef const char *code = view.format + (view.format[0] == (c"<" if PY_LITTLE_ENDIAN else c">"))
    # NumPy marks an unaligned array as "=d", which fails this test too.
    cdef bint readable = (code[0] == c"d" or code[0] == c"f" and access == READ_EITHER_PRECISION)
    if readable and code[1] == 0 and 1 <= view.ndim <= 2:
        table = Table(<char *>view.buf, view.shape[0], 1, view.strides[0], 0, view.itemsize, 0.0, view.ndim)
        if view.ndim == 2:
            table.columns, table.column_stride = view.shape[1], view.strides[1]
    PyBuffer_Release(&view)
    if not table.ndim:
        raise ValueError("an array must be aligned, hold floats, and have one or two dimensions")
    return table


cdef inline Table table_like(const Table *model, object values, Access access) except *:
    """Describe a float, or an array of the shape of `model`."""
    if access != WRITE and isinstance(values, float):
        return constant_table(values)
    cdef Table table = open_table(values, access)
    if table.ndim != model.ndim or table.rows != model.rows or table.columns != model.columns:
        raise ValueError("tables of unequal shapes")
    return table


cdef inline Table table_of(object values, Py_ssize_t rows, Py_ssize_t columns, Access access) except *:
    """Describe a float, a value for each column, or a value for each row and column."""
    if isinstance(values, float):
        return constant_table(values)
    cdef Table table = open_table(values, access)
    if table.ndim == 1:
        table = Table(table.data, rows, table.rows, 0, table.row_stride, table.itemsize, 0.0, 2)
    if table.rows != rows or table.columns != columns:
        raise ValueError("tables of unequal shapes")
    return table


cdef inline bint varies_by_row(const Table *table) noexcept nogil:
    return table.row_stride != 0


cdef inline bint has_contiguous_columns(const Table *table) noexcept nogil:
    """Return whether each column is a plain C array of doubles."""
    return table.row_stride == table.itemsize == sizeof(double)


cdef inline bint has_contiguous_rows(const Table *table) noexcept nogil:
    """Return whether each row is a plain C array of doubles."""
    return table.column_stride == table.itemsize == sizeof(double)


cdef inline char *address(const Table *table, Py_ssize_t row, Py_ssize_t column) noexcept nogil:
    if table.data == NULL:
        return <char *>&table.number
    return table.data + row * table.row_stride + column * table.column_stride


cdef inline Column column_of(const Table *table, Py_ssize_t column) noexcept nogil:
    return Column(address(table, 0, column), table.row_stride, table.itemsize)


cdef inline Column row_at(const Table *table, Py_ssize_t row) noexcept nogil:
    return Column(address(table, row, 0), table.column_stride, table.itemsize)


cdef inline double cell(const Table *table, Py_ssize_t row, Py_ssize_t column) noexcept nogil:
    return widened_item(column_of(table, column), row)
