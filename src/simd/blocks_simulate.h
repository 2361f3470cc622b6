/* Random bits, normals and the AR(1) scan.
 *
 * The polynomials are Chebyshev fits (mpmath.chebyfit at 50 digits), each within 5e-17.
 * Fused multiply-adds would evaluate them faster, but a seed would then give another path.
 */

/* -2 atanh(s) / s in s^2, for |s| <= 3 - 2 sqrt(2) */
static const double MINUS_LOG[8] = {
    -2.0, -0.6666666666666765, -0.3999999999930234, -0.2857142876064168,
    -0.22222197056726048, -0.18183631680229329, -0.1531252814836419, -0.14809710360655276};
/* sin(pi t / 2) / t and cos(pi t / 2) in t^2, for |t| <= 1/2 */
static const double SINE[7] = {
    1.5707963267948966, -0.6459640975062443, 0.07969262624604301, -0.004681754132340976,
    0.0001604411507421909, -3.59864335298231e-06, 5.633933781537854e-08};
static const double COSINE[7] = {
    1.0, -1.2337005501361513, 0.25366950789986475, -0.02086348073494657,
    0.000919259950041661, -2.520013526428479e-05, 4.6552961874867623e-07};

#define ONE_BITS 0x3ff0000000000000ull
#define ROOT_HALF_BITS 0x3fe6a09e667f3bcdull
#define MANTISSA 0x000fffffffffffffull
#define TWO_TO_52_BITS 0x4330000000000000ull

#ifndef u_rotate_24
#define u_rotate_24(a) u_or(u_left(a, 24), u_right(a, 40))
#endif

/* Two registers of lanes at a time: one alone waits on itself, and more would spill. */
#define PAIR (PARTS > 1 ? 2 : 1)

static TARGET void random_bits(lt_generator *state, uint64_t *out, size_t rounds)
{
    for (int lane = 0; lane < LT_LANES; lane += PAIR * WIDTH) {
        bits a[PAIR], b[PAIR], c[PAIR], counter = u_set(state->counter);
        for (int h = 0; h < PAIR; h++) {
            a[h] = u_load(state->a + lane + h * WIDTH);
            b[h] = u_load(state->b + lane + h * WIDTH);
            c[h] = u_load(state->c + lane + h * WIDTH);
        }
        for (size_t i = 0; i < rounds; i++) {
            UNROLL
            for (int h = 0; h < PAIR; h++) {
                const bits word = u_add(u_add(a[h], counter), b[h]);
                a[h] = u_xor(b[h], u_right(b[h], 11));
                b[h] = u_add(c[h], u_left(c[h], 3));
                c[h] = u_add(u_rotate_24(c[h]), word);
                u_store(out + i * LT_LANES + lane + h * WIDTH, word);
            }
            counter = u_add(counter, u_set(1));
        }
        for (int h = 0; h < PAIR; h++) {
            u_store(state->a + lane + h * WIDTH, a[h]);
            u_store(state->b + lane + h * WIDTH, b[h]);
            u_store(state->c + lane + h * WIDTH, c[h]);
        }
    }
    state->counter += rounds;
}

/* The top 52 bits as a double in [1, 2). */
INLINE vec one_to_two(bits word) { return as_vec(u_or(u_right(word, 12), u_set(ONE_BITS))); }

/* For u = (k + 1/2) / 2^52, which is never 0 or 1: -log(u) = parts[LT_LANES] - 2 atanh(parts[0]). */
INLINE void split_log(bits word, double *parts)
{
    const vec u = v_sub(one_to_two(word), v_set(1.0 - 0x1p-53));
    /* u = m 2^e with m in [sqrt(1/2), sqrt(2)) */
    const bits shifted = u_add(as_bits(u), u_set(ONE_BITS - ROOT_HALF_BITS));
    const vec m = as_vec(u_add(u_and(shifted, u_set(MANTISSA)), u_set(ROOT_HALF_BITS)));
    const vec minus_e = v_sub(v_set(0x1p52 + 1023), as_vec(u_or(u_right(shifted, 52), u_set(TWO_TO_52_BITS))));
    v_store(parts, v_div(v_sub(m, v_set(1.0)), v_add(m, v_set(1.0))));
    v_store(parts + LT_LANES, v_mul(minus_e, v_set(0.6931471805599453)));
}

INLINE vec sign_from_low_bit(vec x, bits word) { return as_vec(u_xor(as_bits(x), u_left(word, 63))); }

/* Box-Muller. With a in [-pi/4, pi/4), cos a -+ sin a is sqrt(2) times a point of the first
 * quadrant; the two words' unused low bits mirror it into the others. out[0] holds the radius. */
INLINE void turn(const uint64_t *words, double *out)
{
    const bits first = u_load(words), second = u_load(words + LT_LANES);
    const vec radius = v_load(out), t = v_sub(one_to_two(second), v_set(1.5)), square = v_mul(t, t);
    const vec sine = v_mul(t, polynomial(square, SINE, 7)), cosine = polynomial(square, COSINE, 7);
    v_store(out, sign_from_low_bit(v_mul(radius, v_sub(cosine, sine)), first));
    v_store(out + LT_LANES, sign_from_low_bit(v_mul(radius, v_add(cosine, sine)), second));
}

/* The divider works beside the polynomials only if these do not wait for it, so it runs LEAD values ahead. */
#define LEAD (4 * LT_DRAW)

static TARGET void normals(lt_generator *state, double *out, size_t n, lt_rows soon)
{
    ALIGNED uint64_t words[LT_SCAN];
    random_bits(state, words, n / LT_LANES);
    for (size_t i = 0; i < n + LEAD; i += LT_DRAW) {
        if (i < n) {
            PREFETCH(soon.first, 8 * (ptrdiff_t)(i / 64) * soon.stride + 4 * (i % 64));
            UNROLL
            for (int h = 0; h < LT_LANES; h += WIDTH) split_log(u_load(words + i + h), out + i + h);
        }
        if (i < LEAD) continue;
        UNROLL
        for (int h = 0; h < LT_LANES; h += WIDTH) {
            double *const parts = out + i - LEAD + h;
            const vec s = v_load(parts);
            v_store(parts, v_mul_add(s, polynomial(v_mul(s, s), MINUS_LOG, 8), v_load(parts + LT_LANES)));
        }
    }
    for (size_t i = 0; i < n + LEAD; i += LT_DRAW) {
        if (i < n) {
            PREFETCH(soon.first, 8 * (ptrdiff_t)(i / 64) * soon.stride + 4 * (i % 64) + 256);
            UNROLL
            for (int h = 0; h < LT_LANES; h += WIDTH) v_store(out + i + h, v_sqrt(v_load(out + i + h)));
        }
        if (i < LEAD) continue;
        UNROLL
        for (int h = 0; h < LT_LANES; h += WIDTH) turn(words + i - LEAD + h, out + i - LEAD + h);
    }
}

/* Three doubling passes sum the last eight shocks; what is left is eight independent recursions.
 * Shifted loads stand in for lane shuffles, so the arithmetic does not depend on the width. */
static TARGET void autoregress(const double *noise, double *out, size_t n, double decay, double scale,
                               double previous)
{
    ALIGNED double first[LT_LANES + LT_SCAN];
    ALIGNED double second[LT_LANES + LT_SCAN];
    double *const pairs = first + LT_LANES, *const x = second + LT_LANES;
    const double decay2 = decay * decay, decay4 = decay2 * decay2, lagged = decay * scale;
    vec last[PARTS];

    for (int h = 0; h < LT_LANES; h++) first[h] = second[h] = 0.0;
    pairs[0] = decay * previous + scale * noise[0];
    pairs[1] = decay * pairs[0] + scale * noise[1];
    for (int t = 2; t < LT_LANES; t++) pairs[t] = lagged * noise[t - 1] + scale * noise[t];
#ifdef v_lagged /* the same sums, where one register holds all the lanes and can shift them */
    vec pair = v_load(pairs), pair_before = v_set(0.0), sum_before = v_set(0.0), path = v_set(0.0);
    for (size_t t = 0; t < n; t += LT_LANES) {
        if (t) {
            const vec now = v_load(noise + t), before = v_lagged(v_load(noise + t - LT_LANES), now, 1);
            pair = v_mul_add(v_set(lagged), before, v_mul(v_set(scale), now));
        }
        const vec sum = v_mul_add(v_set(decay2), v_lagged(pair_before, pair, 2), pair);
        path = v_mul_add(v_set(decay4 * decay4), path, v_mul_add(v_set(decay4), v_lagged(sum_before, sum, 4), sum));
        v_store(out + t, path);
        pair_before = pair, sum_before = sum;
    }
    return;
#endif
    for (size_t t = LT_LANES; t < n; t += LT_LANES) {
        UNROLL
        for (int h = 0; h < LT_LANES; h += WIDTH)
            v_store(pairs + t + h, v_mul_add(v_set(lagged), v_load(noise + t + h - 1),
                                             v_mul(v_set(scale), v_load(noise + t + h))));
    }
    for (size_t t = 0; t < n; t += LT_LANES) {
        UNROLL
        for (int h = 0; h < LT_LANES; h += WIDTH)
            v_store(x + t + h, v_mul_add(v_set(decay2), v_load(pairs + t + h - 2), v_load(pairs + t + h)));
    }
    for (int h = 0; h < PARTS; h++) last[h] = v_set(0.0);
    for (size_t t = 0; t < n; t += LT_LANES) {
        UNROLL
        for (int h = 0; h < PARTS; h++) {
            const size_t at = t + h * WIDTH;
            const vec shocks = v_mul_add(v_set(decay4), v_load(x + at - 4), v_load(x + at));
            last[h] = v_mul_add(v_set(decay4 * decay4), last[h], shocks);
            v_store(out + at, last[h]);
        }
    }
}
