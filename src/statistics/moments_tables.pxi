# Sums over several tables of a study, each of shape (rows, assets) and contiguous.
from cpython.mem cimport PyMem_Free, PyMem_Malloc

from tables cimport READ, Table, has_contiguous_rows, open_table

cdef enum:
    PIECE = 384  # values of each table that are multiplied at a time
    STRIDE = PIECE + 8  # an odd number of cache lines, which do not collide
    MANY = 6  # tables, beyond which a piece is read often enough to repay an aligned copy


cdef const double *cells_of(table, Py_ssize_t rows, Py_ssize_t n) except NULL:
    cdef Table found = open_table(table, READ)
    if found.ndim != 2 or found.rows != rows or found.columns != n or not rows * n:
        raise ValueError("tables of unequal shapes")
    if (n > 1 and not has_contiguous_rows(&found)) or (rows > 1 and found.row_stride != n * found.itemsize):
        raise ValueError("a table is not contiguous")
    return <const double *>found.data


cdef lt_rows stack_of(const double[:, :, :] tables) except *:
    """Describe tables that are evenly spaced as one row each."""
    if not tables.shape[0]:
        raise ValueError("there are no tables")
    cdef const double *first = cells_of(tables[0], tables.shape[1], tables.shape[2])
    return lt_rows(<double *>first, tables.strides[0] // <Py_ssize_t>sizeof(double))


def gram(list tables not None, weights):
    """Return the sums of the products of each pair of tables.

    Each table is first multiplied by the `weights`, unless they are None.
    """
    cdef Py_ssize_t count = len(tables), rows = len(tables[0]), n = tables[0].shape[1]
    cdef Py_ssize_t k, i, at = 0, length
    cdef double[:, ::1] out = np.zeros((count, count))
    cdef double[::1] space = np.empty(count * STRIDE + 8)
    cdef double *copies = <double *>((<size_t>&space[0] + 63) // 64 * 64)
    cdef const double *scale = NULL
    if weights is not None:
        scale = cells_of(weights, rows, n)
    cdef const double **starts = <const double **>PyMem_Malloc(2 * count * sizeof(double *))
    if starts == NULL:
        raise MemoryError
    cdef const double **pieces = starts + count
    try:
        for k in range(count):
            starts[k] = cells_of(tables[k], rows, n)
        with nogil:
            while at < rows * n:
                length = min(<Py_ssize_t>PIECE, rows * n - at)
                for k in range(count):
                    pieces[k] = copies + k * STRIDE
                    if scale != NULL:
                        multiply(copies + k * STRIDE, starts[k] + at, scale + at, length)
                    elif count > MANY:
                        memcpy(copies + k * STRIDE, starts[k] + at, length * sizeof(double))
                    else:
                        pieces[k] = starts[k] + at
                form.add_products(pieces, count, pieces, count, length, lt_rows(&out[0, 0], count))
                at += length
            for k in range(count):
                for i in range(k):
                    out[i, k] = out[k, i]
    finally:
        PyMem_Free(starts)
    return out.base


cdef inline void multiply(double *out, const double *a, const double *b, Py_ssize_t n) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(n):
        out[i] = a[i] * b[i]


def scores_by_row(
    const double[:, :, :] levels not None,
    const double[:, :, :] errors not None,
    const double[::1] decays not None,
    const unsigned char[::1] sampled not None,
    double[:, :, :, ::1] averages not None,
):
    """Return the products of each table of errors with each of the levels and with its averages, by row.

    `averages` has, for each level, a row for each decay as it stands and another as it was last `sampled`.
    The products are with the latter. The result's shape is (rows, errors, levels, 1 + decays).
    """
    cdef Py_ssize_t count = levels.shape[0], rows = levels.shape[1], n = levels.shape[2], t, k, h, p
    cdef Py_ssize_t lags = decays.shape[0]
    cdef lt_rows signals = stack_of(levels), misses = stack_of(errors)
    cdef double[:, :, :, ::1] out = np.empty((rows, errors.shape[0], count, 1 + lags))
    cdef const double *level
    cdef const double *miss
    if not (rows == errors.shape[1] == sampled.shape[0] and n == errors.shape[2] == averages.shape[3]) or (
        averages.shape[0] != count or averages.shape[1] != 2 or averages.shape[2] != lags
    ):
        raise ValueError("tables of unequal shapes")
    with nogil:
        for k in range(count):
            for t in range(rows):
                level = signals.first + k * signals.stride + t * n
                for h in range(lags):
                    decay_towards(&averages[k, 0, h, 0], level, decays[h], n)
                if sampled[t]:
                    memcpy(&averages[k, 1, 0, 0], &averages[k, 0, 0, 0], lags * n * sizeof(double))
                for p in range(errors.shape[0]):
                    miss = misses.first + p * misses.stride + t * n
                    out[t, p, k, 0] = form.dot(level, miss, n)
                    for h in range(lags):
                        out[t, p, k, 1 + h] = form.dot(&averages[k, 1, h, 0], miss, n)
    return out.base


cdef inline void decay_towards(double *mean, const double *x, double decay, Py_ssize_t n) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(n):
        mean[i] = decay * mean[i] + (1 - decay) * x[i]
