from lintrade._kernels.rowwise cimport Space, Stage, flag


cdef class Whitener(Space):
    cdef Py_ssize_t rows, n, width, count, exposure_count
    cdef const flag *present
    cdef double *own_scales
    cdef double *scales
    cdef double **axes
    cdef double **shrunk
    cdef double **units
    cdef Stage *exposures
    cdef double *weights
    cdef void start(self, Py_ssize_t t) noexcept nogil
    cdef void take_off(
        self, double **rows, Py_ssize_t count, double **axes, double **parts, Py_ssize_t terms
    ) noexcept nogil
    cdef void finish(self, double **rows, Py_ssize_t count) noexcept nogil
    cdef void weigh(self, Py_ssize_t t, Stage *tables, double **rows, Py_ssize_t count) noexcept nogil
