/* Primitives for AVX-512F: eight doubles a register. */
#include "forms.h"

#ifdef LT_X86
#include <immintrin.h>

#if (defined(__GNUC__) || defined(__clang__)) && !defined(LT_EMULATED)
#define TARGET __attribute__((target("avx512f,popcnt")))
#else
#define TARGET
#endif
#define FORM lt_avx512
#define NAME "avx512"
#define WIDTH 8

typedef __m512d vec;
typedef __m512i bits;

#define v_load _mm512_loadu_pd
#define v_store _mm512_storeu_pd
#define v_set _mm512_set1_pd
#define v_add _mm512_add_pd
#define v_sub _mm512_sub_pd
#define v_mul _mm512_mul_pd
#define v_div _mm512_div_pd
#define v_sqrt _mm512_sqrt_pd
#define v_min _mm512_min_pd
#define v_max _mm512_max_pd
#define v_less(a, b) ((unsigned)_mm512_cmp_pd_mask(a, b, _CMP_LT_OQ))
#define v_choose(mask, off, on) _mm512_mask_blend_pd((unsigned char)(mask), off, on)
#define v_if_less(a, b, yes, no) _mm512_mask_blend_pd(_mm512_cmp_pd_mask(a, b, _CMP_LT_OQ), no, yes)
#ifndef LT_EMULATED
#define v_lagged(before, now, lag) as_vec(_mm512_alignr_epi64(as_bits(now), as_bits(before), 8 - (lag)))
#endif
#define as_vec _mm512_castsi512_pd
#define as_bits _mm512_castpd_si512
#define u_load(p) _mm512_loadu_si512((const void *)(p))
#define u_store(p, a) _mm512_storeu_si512((void *)(p), a)
#define u_set(x) _mm512_set1_epi64((long long)(x))
#define u_add _mm512_add_epi64
#define u_and _mm512_and_si512
#define u_or _mm512_or_si512
#define u_xor _mm512_xor_si512
#define u_left _mm512_slli_epi64
#define u_right _mm512_srli_epi64
#define u_rotate_24(a) _mm512_rol_epi64(a, 24)

#define JOINED(a, b) _mm512_insertf64x4(_mm512_castpd256_pd512(a), b, 1)
#define HALVES(a, b) JOINED(_mm256_loadu_pd(a), _mm256_loadu_pd(b))
#define QUARTERS(a, b) _mm256_insertf128_pd(_mm256_castpd128_pd256(_mm_loadu_pd(a)), _mm_loadu_pd(b), 1)

static inline TARGET void v_pairs(const double *const *rows, size_t at, vec *out)
{
    const vec a = JOINED(QUARTERS(rows[0] + at, rows[2] + at), QUARTERS(rows[4] + at, rows[6] + at));
    const vec b = JOINED(QUARTERS(rows[1] + at, rows[3] + at), QUARTERS(rows[5] + at, rows[7] + at));
    out[0] = _mm512_unpacklo_pd(a, b), out[1] = _mm512_unpackhi_pd(a, b);
}

static inline TARGET void v_columns(const double *const *rows, size_t at, vec *out)
{
    const bits first = _mm512_set_epi64(13, 12, 5, 4, 9, 8, 1, 0), last = u_add(first, u_set(2));
    for (int k = 0; k < 8; k += 4) {
        const vec a = HALVES(rows[0] + at + k, rows[4] + at + k), b = HALVES(rows[1] + at + k, rows[5] + at + k);
        const vec c = HALVES(rows[2] + at + k, rows[6] + at + k), d = HALVES(rows[3] + at + k, rows[7] + at + k);
        out[k] = _mm512_permutex2var_pd(_mm512_unpacklo_pd(a, b), first, _mm512_unpacklo_pd(c, d));
        out[k + 1] = _mm512_permutex2var_pd(_mm512_unpackhi_pd(a, b), first, _mm512_unpackhi_pd(c, d));
        out[k + 2] = _mm512_permutex2var_pd(_mm512_unpacklo_pd(a, b), last, _mm512_unpacklo_pd(c, d));
        out[k + 3] = _mm512_permutex2var_pd(_mm512_unpackhi_pd(a, b), last, _mm512_unpackhi_pd(c, d));
    }
}

#include "blocks.h"
#endif
