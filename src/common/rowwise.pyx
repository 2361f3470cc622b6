"""The parts of the kernels that go through a portfolio's rows. Tables are (rows, assets).

A `Step` is bound once to the tables that it reads and writes. A study binds its steps to a block of rows and
runs them once. A `Book` binds the same steps to tables of one row, and runs them again for each new row.

A `Formula` stands in for a table whose rows are computed as they are read. So it takes no memory, and is
never out of date.
"""

from cpython.buffer cimport PyBUF_C_CONTIGUOUS, PyBUF_WRITABLE, PyBuffer_Release, PyObject_GetBuffer
from cpython.mem cimport PyMem_RawCalloc, PyMem_RawFree
from libc.string cimport memcpy

from forms cimport LT_LANES, active_form, lt_form, lt_rows
from tables cimport (
    READ, READ_EITHER_PRECISION, WRITE, Table, address, has_contiguous_rows, open_table, table_of,
    varies_by_row,
)
from tiles cimport Tile, fetch, read_tile, write_tile

import numpy as np

cdef const lt_form *form = active_form()
cdef object ndarray = np.ndarray, FLOAT = np.dtype(float)


cdef const double *row_in(Stage *stage, Py_ssize_t t) noexcept nogil:
    """Return a row, for a caller that takes them in order. Row 0 is read afresh each time."""
    cdef Py_ssize_t i
    if stage.formula != NULL:
        (<Formula>stage.formula).write(t, stage.buffer.first)
        for i in range(stage.n, padded(stage.n)):
            stage.buffer.first[i] = stage.padding
        return stage.buffer.first
    if stage.table.data == NULL or (t and stage.end and not varies_by_row(&stage.table)):
        return stage.buffer.first
    if not t or not stage.first <= t < stage.end:
        stage.first, stage.end = t, min(t + stage.depth, stage.table.rows)
        read_tile(form, &stage.table, Tile(t, stage.end - t, 0, stage.n), stage.buffer)
        fetch_row(&stage.table, stage.end)
    return stage.buffer.first + (t - stage.first) * stage.buffer.stride


cdef const double *unpadded_row(Stage *stage, Py_ssize_t t) noexcept nogil:
    """Return what `row_in` does, but in place if it can, so that only the row's own values may be read."""
    if stage.formula == NULL and has_contiguous_rows(&stage.table):
        return <const double *>address(&stage.table, t, 0)
    return row_in(stage, t)


cdef inline void fetch_row(const Table *table, Py_ssize_t t) noexcept nogil:
    """Start a contiguous row on its way to the cache, since the processor does not look across pages."""
    if t < table.rows and varies_by_row(table) and has_contiguous_rows(table):
        fetch(address(table, t, 0), table.columns * table.itemsize)


cdef double *row_out(Stage *stage, Py_ssize_t t) noexcept nogil:
    """Return where to write a row, for a caller that writes them in order and then calls `flush`."""
    if has_contiguous_rows(&stage.table):
        fetch_row(&stage.table, t + 1)
        return <double *>address(&stage.table, t, 0)
    if t != stage.end or t - stage.first == stage.depth:
        flush(stage)
        stage.first = t
    stage.end = t + 1
    return stage.buffer.first + (t - stage.first) * stage.buffer.stride


cdef void flush(Stage *stage) noexcept nogil:
    write_tile(form, &stage.table, Tile(stage.first, stage.end - stage.first, 0, stage.n), stage.buffer)
    stage.first = stage.end


cdef class Space:
    """Zeroed memory for a kernel's own arrays, and a hold on the caller's arrays that it points into."""

    def __cinit__(self):
        self.owners = []

    def __dealloc__(self):
        cdef void **block
        while self.last_block != NULL:
            block, self.last_block = self.last_block, <void **>self.last_block[0]
            PyMem_RawFree(block)

    cdef void *take(self, Py_ssize_t length) except NULL:
        """Return this many bytes, from the start of a cache line."""
        cdef void **block = <void **>PyMem_RawCalloc(length + 64 + sizeof(void *), 1)
        if block == NULL:
            raise MemoryError
        block[0], self.last_block = self.last_block, block
        return <void *>((<size_t>(block + 1) + 63) // 64 * 64)

    cdef double *doubles(self, Py_ssize_t count) except NULL:
        return <double *>self.take(count * sizeof(double))

    cdef double **padded_rows(self, Py_ssize_t count, Py_ssize_t n) except NULL:
        """Return rows that lie an odd number of cache lines apart, and so do not collide."""
        cdef Py_ssize_t k, stride = padded(n) | LT_LANES
        cdef double **rows = <double **>self.take(count * sizeof(double *))
        cdef double *first = self.doubles(count * stride)
        for k in range(count):
            rows[k] = first + k * stride
        return rows

    cdef void *memory_of(self, array, Py_ssize_t count, Py_ssize_t size, bint writable) except NULL:
        """Return the memory of a contiguous array, which must have `count` items of this `size`."""
        cdef Py_buffer view
        PyObject_GetBuffer(array, &view, PyBUF_C_CONTIGUOUS | (PyBUF_WRITABLE if writable else 0))
        cdef void *first = view.buf
        cdef bint fits = view.itemsize == size and view.len == count * size
        PyBuffer_Release(&view)
        if not fits:
            raise ValueError("tables of unequal shapes")
        self.owners.append(array)
        return first if count else <void *>self

    cdef Stage staged(self, Table table, Py_ssize_t n, double padding) except *:
        """A table whose columns are contiguous is transposed a cache line of rows at a time."""
        cdef bint by_column = table.row_stride == table.itemsize and table.rows > 1
        cdef Py_ssize_t depth = 64 // table.itemsize if by_column else 1, t, i
        cdef Py_ssize_t stride = padded(n) | LT_LANES  # an odd number of cache lines, which do not collide
        cdef lt_rows buffer = lt_rows(self.doubles(depth * stride), stride)
        for t in range(depth):
            for i in range(n, stride):
                buffer.first[t * stride + i] = padding
        return Stage(table, NULL, padding, buffer, n, depth, 0, 0)

    cdef Stage reader(self, values, Py_ssize_t rows, Py_ssize_t n, double padding) except *:
        """Read a float, a value for each asset, a table or a `Formula`."""
        cdef bint is_formula = isinstance(values, Formula)
        cdef Table table = table_of(0.0 if is_formula else values, rows, n, READ_EITHER_PRECISION)
        cdef Stage stage = self.staged(table, n, padding)
        cdef Py_ssize_t i
        if is_formula:
            if (<Formula>values).rows < rows or (<Formula>values).n != n:
                raise ValueError("tables of unequal shapes")
            stage.formula = <void *>values
        for i in range(n if stage.table.number != 0.0 else 0):
            stage.buffer.first[i] = stage.table.number
        self.owners.append(values)
        return stage

    cdef Stage *readers(self, tables, Py_ssize_t rows, Py_ssize_t n) except NULL:
        cdef Py_ssize_t k
        cdef Stage *stages = <Stage *>self.take(len(tables) * sizeof(Stage))
        for k in range(len(tables)):
            stages[k] = self.reader(tables[k], rows, n, 0.0)
        return stages

    cdef Stage writer(self, values, Py_ssize_t rows, Py_ssize_t n) except *:
        cdef Table table = open_table(values, WRITE)
        if table.rows != rows or table.columns != n:
            raise ValueError("the outputs have the wrong shape")
        self.owners.append(values)
        return self.staged(table, n, 0.0)


cdef class Formula(Space):
    """A table that is computed a row at a time. `numpy.asarray` gives all of it."""

    cdef void write(self, Py_ssize_t t, double *out) noexcept nogil:
        """Write row t. The room in `out` is padded, and anything may be left in the padding."""

    @property
    def shape(self):
        return self.rows, self.n

    def __array__(self, dtype=None, copy=None):
        cdef Py_ssize_t t, cells = self.rows * self.n
        cdef double[::1] out = np.empty(cells + LT_LANES)
        with nogil:
            for t in range(self.rows):
                self.write(t, &out[t * self.n])
        return out.base[:cells].reshape(self.shape)


cdef class Step(Space):
    """Work on some rows, which fills in tables and brings a running state up to the last row."""

    cdef int work(self) except -1 nogil:
        """Fill in the tables, and leave the caller's running state as it is. Return 0 to give up."""
        return 1

    cdef void commit(self) noexcept nogil:
        """Bring the caller's running state up to date."""

    def attempt(self):
        """Do the work, and say whether it was done. No running state changes until it is confirmed."""
        cdef bint done
        if self.rows == 1:  # which takes less time than another thread may keep the interpreter
            return <bint>self.work()
        with nogil:
            done = self.work()
        return done

    def confirm(self):
        self.commit()

    def run(self):
        """Attempt the work, confirm it if it was done, and say whether it was."""
        done = self.attempt()
        if done:
            self.commit()
        return done


cdef class Chain(Step):
    """Steps that work in turn, and then commit together or not at all."""

    cdef void **steps
    cdef Py_ssize_t count

    def __init__(self, *steps):
        cdef Step step
        self.steps = <void **>self.take(len(steps) * sizeof(void *))
        for step in steps:
            if step is not None:
                self.owners.append(step)
                self.steps[self.count] = <void *>step
                self.count, self.rows = self.count + 1, max(self.rows, step.rows)

    cdef int work(self) except -1 nogil:
        cdef Py_ssize_t k
        for k in range(self.count):
            if not (<Step>self.steps[k]).work():
                return 0
        return 1

    cdef void commit(self) noexcept nogil:
        cdef Py_ssize_t k
        for k in range(self.count):
            (<Step>self.steps[k]).commit()


cdef class Compute(Step):
    """Writes the one row of a `Formula`, or of any table, to the array `out`."""

    cdef Stage result
    cdef void *out

    def __init__(self, result, out):
        self.n = out.size
        self.result = self.reader(result, 1, self.n, 0.0)
        self.out = self.memory_of(out, self.n, sizeof(double), True)

    cdef int work(self) except -1 nogil:
        memcpy(self.out, row_in(&self.result, 0), self.n * sizeof(double))
        return 1


cdef class Carry(Compute):
    """Writes the row only when the run commits, since `out` is what the next run starts from."""

    cdef int work(self) except -1 nogil:
        return 1

    cdef void commit(self) noexcept nogil:
        memcpy(self.out, row_in(&self.result, 0), self.n * sizeof(double))


cdef class Inlet(Space):
    """Copies a caller's values to the `rows` that steps are bound to. The first `arrays` take no number."""

    cdef double **rows
    cdef Py_ssize_t count, n, arrays

    def __init__(self, rows, Py_ssize_t arrays):
        self.count, self.n, self.arrays = len(rows), rows[0].size, arrays
        self.rows = <double **>self.take(self.count * sizeof(double *))
        for k in range(self.count):
            self.rows[k] = <double *>self.memory_of(rows[k], self.n, sizeof(double), True)

    def load(self, *inputs):
        """Say whether there is an input for each row that is a plain array of floats like it, or a number."""
        cdef Py_ssize_t k, i
        cdef double number
        cdef Table table
        if len(inputs) != self.count:
            return False
        for k in range(self.count):
            values = inputs[k]
            if type(values) is ndarray:
                if values.dtype is not FLOAT:
                    return False
                try:
                    table = open_table(values, READ)
                except ValueError:
                    return False
                if table.ndim != 1 or table.rows != self.n:
                    return False
                for i in range(self.n):
                    self.rows[k][i] = (<double *>(table.data + i * table.row_stride))[0]
            elif k >= self.arrays and (type(values) is float or (type(values) is int and abs(values) < 1e15)):
                number = values
                for i in range(self.n):
                    self.rows[k][i] = number
            else:
                return False
        return True
