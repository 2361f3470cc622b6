# One line of a strided array, which tables.pxd cuts out of a Table, and the two ways to read it.
from cpython.exc cimport PyErr_CheckSignals

from forms cimport lt_form


cdef enum:
    STAGE = 512  # steps that are copied into a contiguous buffer at a time
    CHUNK = 4194304  # steps between two checks for Ctrl-C


cdef struct Column:
    const char *data  # NULL for an absent column
    Py_ssize_t stride  # in bytes; 0 repeats one value
    Py_ssize_t itemsize  # that of a double or of a float


cdef inline double item(Column column, Py_ssize_t t) noexcept nogil:
    """Return value t of a float64 column."""
    return (<const double *>(column.data + t * column.stride))[0]


cdef inline double widened_item(Column column, Py_ssize_t t) noexcept nogil:
    """Return value t of a column of either precision."""
    if column.itemsize == sizeof(float):
        return (<const float *>(column.data + t * column.stride))[0]
    return item(column, t)


cdef inline const double *window(
    const lt_form *form, Column column, Py_ssize_t at, Py_ssize_t n, double *buffer
) noexcept nogil:
    """Return values at, ..., at + n - 1 as contiguous doubles: in place if they are, else in `buffer`."""
    cdef Py_ssize_t t
    if column.data == NULL:
        return NULL
    if column.stride != column.itemsize:
        for t in range(n):
            buffer[t] = widened_item(column, at + t)
    elif column.itemsize == sizeof(float):
        form.widen(<const float *>column.data + at, buffer, n)
    else:
        return <const double *>column.data + at
    return buffer


cdef inline int check_interrupt(object stop) except -1:
    """Raise on Ctrl-C. Signals reach only the main thread, so a worker is told through the event `stop`."""
    PyErr_CheckSignals()
    if stop is not None and stop.is_set():
        raise KeyboardInterrupt
    return 0
