# Positive definite systems. A matrix has rows of `stride` values, and only its lower triangle is used.

cdef void factorise(double *matrix, Py_ssize_t n, Py_ssize_t stride) noexcept nogil:
    """In place, with the inverse of each pivot on the diagonal. Rounding cannot make a pivot vanish."""
    cdef Py_ssize_t i, j
    cdef double *row
    for i in range(n):
        row = matrix + i * stride
        for j in range(i):
            row[j] = (row[j] - inner(row, matrix + j * stride, j)) * matrix[j * stride + j]
        row[i] = 1.0 / sqrt(max(row[i] - inner(row, row, i), 1e-15 * row[i], 1e-300))


cdef void substitute(const double *factor, Py_ssize_t n, Py_ssize_t stride, double *side) noexcept nogil:
    """Replace `side` by the solution."""
    cdef Py_ssize_t i, j
    for i in range(n):
        side[i] = (side[i] - inner(factor + i * stride, side, i)) * factor[i * stride + i]
    for i in range(n - 1, -1, -1):
        side[i] *= factor[i * stride + i]
        if i >= 16:
            form.add_multiple(side, factor + i * stride, i, -side[i])
        else:
            for j in range(i):
                side[j] -= side[i] * factor[i * stride + j]


cdef inline double inner(const double *a, const double *b, Py_ssize_t n) noexcept nogil:
    cdef double total = 0.0
    cdef Py_ssize_t i
    if n >= 16:
        return form.dot(a, b, n)
    for i in range(n):
        total += a[i] * b[i]
    return total
