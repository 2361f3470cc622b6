/* Dense linear algebra, and the recursion of a vector autoregression. */

static TARGET double dot(const double *a, const double *b, size_t n)
{
    vec even[PARTS], odd[PARTS];
    size_t at = 0;
    double total;
    for (int h = 0; h < PARTS; h++) even[h] = odd[h] = v_set(0.0);
    for (; at + 2 * LT_LANES <= n; at += 2 * LT_LANES) {
        UNROLL
        for (int h = 0; h < PARTS; h++) {
            const size_t i = at + h * WIDTH, j = i + LT_LANES;
            even[h] = v_mul_add(v_load(a + i), v_load(b + i), even[h]);
            odd[h] = v_mul_add(v_load(a + j), v_load(b + j), odd[h]);
        }
    }
    if (at + LT_LANES <= n) {
        UNROLL
        for (int h = 0; h < PARTS; h++)
            even[h] = v_mul_add(v_load(a + at + h * WIDTH), v_load(b + at + h * WIDTH), even[h]);
        at += LT_LANES;
    }
    for (int h = 0; h < PARTS; h++) even[h] = v_add(even[h], odd[h]);
    for (total = sum_lanes(even); at < n; at++) total += a[at] * b[at];
    return total;
}

/* Three rows by `columns` stay in registers. Where fewer are left, the last one repeats. */
INLINE void add_block(const double *const *a, size_t rows, const double *const *b, const int columns, size_t n,
                      lt_rows out, int on_diagonal)
{
    const size_t whole = n / LT_LANES * LT_LANES;
    const double *const own[] = {a[0], a[rows > 1], a[rows > 2 ? 2 : 0]};
    vec sums[3][3][PARTS];
    for (int part = 0; part < PARTS; part++) {
        vec sum[9];
        UNROLL
        for (int k = 0; k < 3 * columns; k++) sum[k] = v_set(0.0);
        for (size_t at = (size_t)part * WIDTH; at < whole; at += LT_LANES) {
            UNROLL
            for (int k = 0; k < 3 * columns; k++) sum[k] = v_mul_add(v_load(own[k % 3] + at), v_load(b[k / 3] + at), sum[k]);
        }
        UNROLL
        for (int k = 0; k < 3 * columns; k++) sums[k % 3][k / 3][part] = sum[k];
    }
    for (size_t p = 0; p < 3 && p < rows; p++) {
        for (size_t q = 0; q < (on_diagonal ? p + 1 : (size_t)columns); q++) {
            double total = sum_lanes(sums[p][q]);
            for (size_t at = whole; at < n; at++) total += own[p][at] * b[q][at];
            row_of(out, p)[q] += total;
        }
    }
}

static TARGET void add_products(const double *const *a, size_t rows, const double *const *b, size_t columns, size_t n,
                                lt_rows out)
{
    const int is_gram = a == b && rows == columns;
    for (size_t j = 0; j < columns; j += 3) {
        for (size_t i = is_gram ? j : 0; i < rows; i += 3) {
            const lt_rows corner = {row_of(out, i) + j, out.stride};
            if (columns - j > 2) add_block(a + i, rows - i, b + j, 3, n, corner, is_gram && i == j);
            else if (columns - j == 2) add_block(a + i, rows - i, b + j, 2, n, corner, is_gram && i == j);
            else add_block(a + i, rows - i, b + j, 1, n, corner, is_gram && i == j);
        }
    }
}

INLINE void subtract_terms(double *out, const double *weights, const double *const *rows, const int count, size_t n)
{
    vec weight[4];
    for (int k = 0; k < count; k++) weight[k] = v_set(weights[k]);
    for (size_t at = 0; at < n; at += WIDTH) {
        vec left = v_load(out + at);
        UNROLL
        for (int k = 0; k < count; k++) left = v_sub(left, v_mul(weight[k], v_load(rows[k] + at)));
        v_store(out + at, left);
    }
}

static TARGET void subtract_rows(double *const *out, size_t outs, lt_rows weights, const double *const *rows,
                                 size_t count, size_t n)
{
    for (size_t k = 0; k < count; k += 4) {
        for (size_t j = 0; j < outs; j++) {
            if (count - k > 3) subtract_terms(out[j], row_of(weights, j) + k, rows + k, 4, n);
            else if (count - k == 3) subtract_terms(out[j], row_of(weights, j) + k, rows + k, 3, n);
            else if (count - k == 2) subtract_terms(out[j], row_of(weights, j) + k, rows + k, 2, n);
            else subtract_terms(out[j], row_of(weights, j) + k, rows + k, 1, n);
        }
    }
}

static TARGET void scale_cells(double *out, const double *values, const double *scales, size_t n)
{
    for (size_t at = 0; at < n; at += WIDTH) {
        const vec scale = v_load(scales + at);
        v_store(out + at, v_if_less(v_set(0.0), v_abs(scale), v_mul(v_load(values + at), scale), v_set(0.0)));
    }
}

static TARGET void add_multiple(double *out, const double *x, size_t n, double factor)
{
    size_t at = 0;
    for (; at + WIDTH <= n; at += WIDTH) v_store(out + at, v_mul_add(v_set(factor), v_load(x + at), v_load(out + at)));
    for (; at < n; at++) out[at] += factor * x[at];
}

static TARGET void combine_rows(double *out, lt_rows rows, size_t n, const double *weights, size_t count)
{
    size_t at = 0;
    for (; at + 4 * WIDTH <= n; at += 4 * WIDTH) {
        vec sum[4] = {v_set(0.0), v_set(0.0), v_set(0.0), v_set(0.0)};
        for (size_t k = 0; k < count; k++) {
            UNROLL
            for (int h = 0; h < 4; h++) sum[h] = v_mul_add(v_set(weights[k]), v_load(row_of(rows, k) + at + h * WIDTH), sum[h]);
        }
        for (int h = 0; h < 4; h++) v_store(out + at + h * WIDTH, sum[h]);
    }
    for (; at + WIDTH <= n; at += WIDTH) {
        vec sum = v_set(0.0);
        for (size_t k = 0; k < count; k++) sum = v_mul_add(v_set(weights[k]), v_load(row_of(rows, k) + at), sum);
        v_store(out + at, sum);
    }
    for (; at < n; at++) {
        double sum = 0.0;
        for (size_t k = 0; k < count; k++) sum = weights[k] * row_of(rows, k)[at] + sum;
        out[at] = sum;
    }
}

/* The sum of values[k] times column k, from row i on, over the columns in `span`; in two chains. */
INLINE vec combination(const double *values, const double *columns, size_t width, const size_t *span)
{
    vec even = v_set(0.0), odd = v_set(0.0);
    size_t k = span[0];
    for (columns += k * width; k + 2 <= span[1]; k += 2, columns += 2 * width) {
        even = v_mul_add(v_set(values[k]), v_load(columns), even);
        odd = v_mul_add(v_set(values[k + 1]), v_load(columns + width), odd);
    }
    if (k < span[1]) even = v_mul_add(v_set(values[k]), v_load(columns), even);
    return v_add(even, odd);
}

/* The first column that is not zero in the LT_LANES rows at `columns`, and the one after the last. */
INLINE void find_span(const double *columns, size_t width, size_t count, size_t *span)
{
    span[0] = span[1] = 0;
    for (size_t k = 0; k < count; k++) {
        int used = 0;
        for (int lane = 0; lane < LT_LANES; lane++) used |= columns[k * width + lane] != 0.0;
        if (used && !span[1]) span[0] = k;
        if (used) span[1] = k + 1;
    }
}

static TARGET void propagate(const lt_system *system, const double *noise, double *states, size_t steps)
{
    const size_t width = system->width, shocks = system->shocks;
    const double *columns = system->columns, *loadings = columns + system->size * width;
    size_t *spans = system->spans;
    /* The shocks come first, in a pass in which no step waits for another. */
    for (size_t i = 0; i < width; i += LT_LANES) {
        size_t span[2];
        find_span(columns + i, width, system->size, spans + 2 * (i / LT_LANES));
        find_span(loadings + i, width, shocks, span);
        for (size_t t = 0; t < steps; t++) {
            for (size_t at = i; at < i + LT_LANES; at += WIDTH)
                v_store(states + (t + 1) * width + at, combination(noise + t * shocks, loadings + at, width, span));
        }
    }
    for (size_t t = 0; t < steps; t++, states += width) {
        for (size_t at = 0; at < width; at += WIDTH) {
            const vec mean = combination(states, columns + at, width, spans + 2 * (at / LT_LANES));
            v_store(states + width + at, v_add(mean, v_load(states + width + at)));
        }
    }
}
