# The sums from which a response is learned. Few rows of the terms exist at a time, so they stay cached.

cdef enum:
    PIECE = 512  # values of each term whose products are summed at a time


cdef class Products(Terms):
    """Sums the products of the terms of some `Features`, a period at a time. Outside the market they are 0.

    With later fills, a return goes with the terms of one row earlier. `lagged` then has those of the row
    before the first, and is brought up to date.
    """

    cdef Py_ssize_t count, t  # the terms of all the signals, and the next row
    cdef double **earlier
    cdef double **now
    cdef double **later
    cdef double **weighed  # the terms, a row of ones and the returns; several rows of each
    cdef double **chosen
    cdef double *shares
    cdef double *inside
    cdef double *lagged
    cdef Py_ssize_t depth
    cdef readonly object means, counts  # each term's mean on each row of the estimates, and the assets in it
    cdef double[:, ::1] mean_rows
    cdef double[::1] count_rows

    def __init__(self, features, lagged):
        super().__init__(features.estimates, features.listed, features.averages, features.sparse)
        cdef Py_ssize_t k, n = self.n, count = self.signals * LT_TERMS
        self.count, self.depth = count, max(PIECE // self.width, 1)
        self.earlier, self.now = self.padded_rows(count, n), self.padded_rows(count, n)
        self.later = self.padded_rows(count, n)
        self.weighed = self.padded_rows(count + 2, self.depth * self.width)
        self.chosen = <double **>self.take((count + 2) * sizeof(double *))
        self.shares, self.inside = self.doubles(self.width), self.doubles(self.width)
        self.mean_rows = self.means = np.zeros((self.rows + 1, count))
        self.count_rows = self.counts = np.zeros(self.rows + 1)
        if lagged is not None:
            self.lagged = <double *>self.memory_of(lagged, count * n, sizeof(double), True)
            for k in range(count):
                memcpy(self.earlier[k], self.lagged + k * n, n * sizeof(double))
        self.compute(0, self.now)

    cdef void compute(self, Py_ssize_t t, double **terms) noexcept nogil:
        """Write every term on a row, with their means."""
        cdef Py_ssize_t k, i, n = self.n, width = self.width, count = self.share_out(t, self.shares)
        self.go_to(t)
        for k in range(self.signals):
            self.load(k, t)
            form.signal_terms(&self.row, width, lt_rows(terms[k * LT_TERMS], terms[1] - terms[0]))
        for i in range(n if count < n else 0):
            self.inside[i] = self.shares[i] > 0.0
        for k in range(self.count):
            if count < n:
                form.scale_cells(terms[k], terms[k], self.inside, width)
            for i in range(n, width):
                terms[k][i] = 0.0
        self.count_rows[t] = count
        form.add_products(
            <const double **>terms, self.count, <const double **>&self.shares, 1, width,
            lt_rows(&self.mean_rows[t, 0], 1),
        )

    def period(self, Whitener whitener not None, returns):
        """Take in the next rows with their `returns`, and return four sums. The first three are weighed.

        - The products of the terms, as a lower triangle.
        - For each row: the products of the terms and of a row of ones, with those ones and with the returns.
        - The three fields of `AssetSums`.
        - For each signal: the products of its terms with themselves, as a lower triangle, and of the next
          row's terms with them.
        """
        cdef Py_ssize_t rows = whitener.rows, count = self.count, t, k, filled = 0
        if whitener.n != self.n or self.t + rows > self.rows:
            raise ValueError("tables of unequal shapes")
        cdef Stage earned = self.reader(returns, rows, self.n, 0.0)
        cdef double[:, ::1] gram = np.zeros((count, count))
        cdef double[:, :, ::1] crossed = np.zeros((rows, count + 1, 2))
        cdef double[:, :, ::1] by_asset = np.zeros((3, self.signals, self.n))
        cdef double[:, :, :, ::1] moments = np.zeros((self.signals, 2, LT_TERMS, LT_TERMS))
        with nogil:
            for t in range(rows):
                self.weigh(whitener, t, row_in(&earned, t), filled)
                form.add_products(
                    <const double **>self.chosen, count + 1, <const double **>self.chosen + count, 2,
                    self.width, lt_rows(&crossed[t, 0, 0], 2),
                )
                self.t += 1
                self.compute(self.t, self.later)
                for k in range(self.signals):
                    add_scores(
                        self.chosen[k * LT_TERMS], self.chosen[count + 1], &by_asset[0, k, 0],
                        &by_asset[1, k, 0], &by_asset[2, k, 0], self.n,
                    )
                    self.add_moments(k, &moments[k, 0, 0, 0])
                filled += 1
                if filled == self.depth or t == rows - 1:
                    self.add_gram(filled * self.width, &gram[0, 0])
                    filled = 0
                if self.lagged != NULL:
                    self.earlier, self.now = self.now, self.earlier
                self.now, self.later = self.later, self.now
            for k in range(count if self.lagged != NULL else 0):
                memcpy(self.lagged + k * self.n, self.earlier[k], self.n * sizeof(double))
        return gram.base, crossed.base, by_asset.base, moments.base

    cdef void weigh(
        self, Whitener whitener, Py_ssize_t t, const double *returns, Py_ssize_t place
    ) noexcept nogil:
        """Write a row to its `place` among the weighed ones, and point `chosen` at it."""
        cdef Py_ssize_t k, count = self.count, width = self.width
        cdef double **terms = self.now if self.lagged == NULL else self.earlier
        whitener.start(t)
        for k in range(count + 2):
            self.chosen[k] = self.weighed[k] + place * width
        for k in range(count):
            form.scale_cells(self.chosen[k], terms[k], whitener.scales, width)
        memcpy(self.chosen[count], whitener.scales, width * sizeof(double))
        form.scale_cells(self.chosen[count + 1], returns, whitener.scales, width)
        whitener.finish(self.chosen, count + 2)

    cdef void add_moments(self, Py_ssize_t k, double *out) noexcept nogil:
        cdef const double **now = <const double **>self.now + k * LT_TERMS
        cdef const double **later = <const double **>self.later + k * LT_TERMS
        form.add_products(now, LT_TERMS, now, LT_TERMS, self.width, lt_rows(out, LT_TERMS))
        form.add_products(
            later, LT_TERMS, now, LT_TERMS, self.width, lt_rows(out + LT_TERMS * LT_TERMS, LT_TERMS)
        )

    cdef void add_gram(self, Py_ssize_t length, double *out) noexcept nogil:
        cdef Py_ssize_t k, at = 0
        cdef const double **pieces = <const double **>self.chosen
        while at < length:
            for k in range(self.count):
                pieces[k] = self.weighed[k] + at
            form.add_products(
                pieces, self.count, pieces, self.count, min(length - at, <Py_ssize_t>PIECE),
                lt_rows(out, self.count),
            )
            at += PIECE


cdef inline void add_scores(
    const double *levels, const double *returns, double *scores, double *squares, double *squared_scores,
    Py_ssize_t n,
) noexcept nogil:
    cdef Py_ssize_t i
    cdef double score
    for i in range(n):
        score = levels[i] * returns[i]
        scores[i] += score
        squares[i] += levels[i] * levels[i]
        squared_scores[i] += score * score
