# What the kernels that go through a portfolio's rows are built from; see src/common/rowwise.pyx.
from forms cimport LT_LANES, lt_rows
from tables cimport Table

ctypedef unsigned char flag  # a NumPy bool


cdef inline Py_ssize_t padded(Py_ssize_t n) noexcept nogil:
    return (n + LT_LANES - 1) // LT_LANES * LT_LANES


cdef struct Stage:  # a table of any layout, or a `Formula`, as one contiguous and padded row at a time
    Table table
    void *formula
    double padding
    lt_rows buffer
    Py_ssize_t n, depth  # the assets, and the rows that the buffer holds
    Py_ssize_t first, end  # the rows that are in it now


cdef const double *row_in(Stage *stage, Py_ssize_t t) noexcept nogil
cdef const double *unpadded_row(Stage *stage, Py_ssize_t t) noexcept nogil
cdef double *row_out(Stage *stage, Py_ssize_t t) noexcept nogil
cdef void flush(Stage *stage) noexcept nogil


cdef inline bint is_number(const Stage *stage, double number) noexcept nogil:
    return stage.formula == NULL and stage.table.data == NULL and stage.table.number == number


cdef class Space:
    cdef void **last_block
    cdef list owners
    cdef void *take(self, Py_ssize_t length) except NULL
    cdef double *doubles(self, Py_ssize_t count) except NULL
    cdef double **padded_rows(self, Py_ssize_t count, Py_ssize_t n) except NULL
    cdef void *memory_of(self, array, Py_ssize_t count, Py_ssize_t size, bint writable) except NULL
    cdef Stage staged(self, Table table, Py_ssize_t n, double padding) except *
    cdef Stage reader(self, values, Py_ssize_t rows, Py_ssize_t n, double padding) except *
    cdef Stage *readers(self, tables, Py_ssize_t rows, Py_ssize_t n) except NULL
    cdef Stage writer(self, values, Py_ssize_t rows, Py_ssize_t n) except *


cdef class Formula(Space):
    cdef Py_ssize_t rows, n
    cdef void write(self, Py_ssize_t t, double *out) noexcept nogil


cdef class Step(Space):
    cdef Py_ssize_t rows, n
    cdef int work(self) except -1 nogil
    cdef void commit(self) noexcept nogil
