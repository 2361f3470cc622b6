# The preconditioner of the Newton step: line relaxation on a cheap approximation of its system.
#
# The true system is (a - K W) y = r, where K is the predictor's step and W reads g where a trade ends. With K
# taken as the inverse of a tridiagonal T that has the same drift and variance, and W as linear interpolation,
# it becomes (a T - W) y = T r. Each position is then a tridiagonal line. Trades run up from low positions and
# down from high ones, so one Gauss-Seidel sweep over the lines in each direction nearly solves it.

cdef struct Link:
    # One node's row of W without its diagonal, and the factors of its line.
    double weights[2]
    double inverse, lower, upper
    Py_ssize_t cell


cdef class Lines:
    cdef const double[:, ::1] rates  # of a step down and up, at each predictor
    cdef double[:, ::1] sides, values  # a row for each position
    cdef Link *links
    cdef Py_ssize_t rows, n

    def __cinit__(self, const double[:, ::1] rates not None, Py_ssize_t n):
        if rates.shape[1] != 2 or rates.shape[0] < 2:
            raise ValueError("rates has the wrong shape")
        self.rates, self.rows, self.n = rates, rates.shape[0], n
        self.sides, self.values = np.zeros((2, n, self.rows))
        self.links = <Link *>PyMem_Calloc(n * self.rows, sizeof(Link))
        if self.links == NULL:
            raise MemoryError

    def __dealloc__(self):
        PyMem_Free(self.links)

    cdef void factorise(self, const int32_t *firsts, const double *weights, double a) noexcept nogil:
        cdef Py_ssize_t row, j, k
        cdef const double *w
        cdef double mass, place, own, down, up
        cdef Link *link
        for row in range(self.rows):
            down, up = a * self.rates[row, 0], a * self.rates[row, 1]
            for j in range(self.n):
                link, w = self.links + j * self.rows + row, weights + 4 * (row * self.n + j)
                mass = (w[0] + w[1]) + (w[2] + w[3])
                place = min(max((w[1] + 2 * w[2] + 3 * w[3]) / mass, 0.0), 3.0) if mass > 1e-12 else 0.0
                k, mass = min(<Py_ssize_t>place, 2), min(max(mass, 0.0), 1.0)
                link.cell, own = firsts[row * self.n + j] + k, 0.0
                link.weights[0], link.weights[1] = mass * (k + 1 - place), mass * (place - k)
                if 0 <= j - link.cell <= 1:
                    own, link.weights[j - link.cell] = link.weights[j - link.cell], 0.0
                link.inverse = 1 / (a + down + up - own - (down * (link - 1).upper if row else 0.0))
                link.lower, link.upper = down * link.inverse, up * link.inverse

    cdef void relax(self, Py_ssize_t j) noexcept nogil:
        cdef Py_ssize_t row, rows = self.rows
        cdef const Link *link = self.links + j * rows
        cdef const double *side = &self.sides[j, 0]
        cdef double *values = &self.values[0, 0]
        cdef double *line = values + j * rows
        cdef const double *end
        cdef double y = 0.0
        for row in range(rows):
            end = values + link[row].cell * rows + row
            y = link[row].lower * y + link[row].inverse * (
                side[row] + link[row].weights[0] * end[0] + link[row].weights[1] * end[rows]
            )
            line[row] = y
        for row in range(rows - 2, -1, -1):
            line[row] = y = line[row] + link[row].upper * y

    cdef void solve(self, const double *r, double *out) noexcept nogil:
        cdef Py_ssize_t row, j, rows = self.rows, n = self.n
        cdef const double *here
        cdef const double *below
        cdef const double *above
        cdef double down, up
        for row in range(rows):
            here, down, up = r + row * n, self.rates[row, 0], self.rates[row, 1]
            below, above = here - n * (row > 0), here + n * (row + 1 < rows)
            for j in range(n):
                out[row * n + j] = here[j] + down * (here[j] - below[j]) + up * (here[j] - above[j])
        form.transpose(lt_rows(out, n), lt_rows(&self.sides[0, 0], rows), rows, n)
        memset(&self.values[0, 0], 0, rows * n * sizeof(double))
        for j in range(n):
            self.relax(j)
        for j in range(n - 2, -1, -1):
            self.relax(j)
        form.transpose(lt_rows(&self.values[0, 0], rows), lt_rows(out, n), n, rows)
