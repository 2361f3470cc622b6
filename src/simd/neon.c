/* Primitives for AArch64 NEON: two doubles a register. */
#include "forms.h"

#ifdef LT_ARM
#include <arm_neon.h>

#define TARGET
#define FORM lt_neon
#define NAME "neon"
#define WIDTH 2

typedef float64x2_t vec;
typedef uint64x2_t bits;

static inline unsigned v_less(vec a, vec b)
{
    static const uint64_t place[2] = {1, 2};
    return (unsigned)vaddvq_u64(vandq_u64(vcltq_f64(a, b), vld1q_u64(place)));
}

/* Not FMIN and FMAX: these pick the same zero, or NaN, as the other forms do. */
static inline vec v_min(vec a, vec b) { return vbslq_f64(vcltq_f64(a, b), a, b); }
static inline vec v_max(vec a, vec b) { return vbslq_f64(vcgtq_f64(a, b), a, b); }

#define v_load vld1q_f64
#define v_store vst1q_f64
#define v_set vdupq_n_f64
#define v_add vaddq_f64
#define v_sub vsubq_f64
#define v_mul vmulq_f64
#define v_div vdivq_f64
#define v_sqrt vsqrtq_f64
#define v_if_less(a, b, yes, no) vbslq_f64(vcltq_f64(a, b), yes, no)
#define as_vec vreinterpretq_f64_u64
#define as_bits vreinterpretq_u64_f64
#define u_load(p) vreinterpretq_u64_u8(vld1q_u8((const uint8_t *)(p)))
#define u_store(p, a) vst1q_u8((uint8_t *)(p), vreinterpretq_u8_u64(a))
#define u_set vdupq_n_u64
#define u_add vaddq_u64
#define u_and vandq_u64
#define u_or vorrq_u64
#define u_xor veorq_u64
#define u_left vshlq_n_u64
#define u_right vshrq_n_u64

static inline void v_pairs(const double *const *rows, size_t at, vec *out)
{
    const vec a = v_load(rows[0] + at), b = v_load(rows[1] + at);
    out[0] = vzip1q_f64(a, b), out[1] = vzip2q_f64(a, b);
}
#define v_columns v_pairs

#include "blocks.h"
#endif
