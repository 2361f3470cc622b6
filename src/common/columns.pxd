# Reading columns of any stride through small contiguous buffers.
from cpython.exc cimport PyErr_CheckSignals


cdef enum:
    STAGE = 512  # steps that are copied at a time
    CHUNK = 4194304  # steps between two looks at Ctrl-C


cdef struct Column:
    const char *data  # NULL for an absent column
    Py_ssize_t stride


cdef inline Column column_of(const double[:] values, Py_ssize_t steps) except *:
    if values is None or steps == 0:
        return Column(NULL, sizeof(double))
    if values.shape[0] != steps:
        raise ValueError("columns of unequal lengths")
    return Column(<const char *>&values[0], values.strides[0])


cdef inline double *output_of(double[::1] values, Py_ssize_t steps) except? NULL:
    if values is None or steps == 0:
        return NULL
    if values.shape[0] != steps:
        raise ValueError("columns of unequal lengths")
    return &values[0]


cdef inline double item(Column column, Py_ssize_t t) noexcept nogil:
    return (<const double *>(column.data + t * column.stride))[0]


cdef inline bint is_contiguous(Column column) noexcept nogil:
    return column.stride == sizeof(double)


cdef inline const double *window(Column column, Py_ssize_t at, Py_ssize_t n, double *buffer) noexcept nogil:
    """n values from row `at`, in place if they are contiguous and in buffer otherwise."""
    cdef Py_ssize_t t
    if column.data == NULL:
        return NULL
    if is_contiguous(column):
        return <const double *>column.data + at
    for t in range(n):
        buffer[t] = item(column, at + t)
    return buffer


cdef inline int check_interrupt(object stop) except -1:
    """Signals reach only the main thread; a worker learns of them through the event `stop`."""
    PyErr_CheckSignals()
    if stop is not None and stop.is_set():
        raise KeyboardInterrupt
    return 0
