/* Primitives for AVX2: four doubles a register. */
#include "forms.h"

#ifdef LT_X86
#include <immintrin.h>

#if defined(__GNUC__) || defined(__clang__) /* clang-cl defines only the second */
#define TARGET __attribute__((target("avx2,popcnt")))
#else
#define TARGET
#endif
#define FORM lt_avx2
#define NAME "avx2"
#define WIDTH 4

typedef __m256d vec;
typedef __m256i bits;

#define v_load _mm256_loadu_pd
#define v_store _mm256_storeu_pd
#define v_set _mm256_set1_pd
#define v_add _mm256_add_pd
#define v_sub _mm256_sub_pd
#define v_mul _mm256_mul_pd
#define v_div _mm256_div_pd
#define v_sqrt _mm256_sqrt_pd
#define v_min _mm256_min_pd
#define v_max _mm256_max_pd
#define v_less(a, b) ((unsigned)_mm256_movemask_pd(_mm256_cmp_pd(a, b, _CMP_LT_OQ)))
#define v_if_less(a, b, yes, no) _mm256_blendv_pd(no, yes, _mm256_cmp_pd(a, b, _CMP_LT_OQ))
#define as_vec _mm256_castsi256_pd
#define as_bits _mm256_castpd_si256
#define u_load(p) _mm256_loadu_si256((const bits *)(p))
#define u_store(p, a) _mm256_storeu_si256((bits *)(p), a)
#define u_set(x) _mm256_set1_epi64x((long long)(x))
#define u_add _mm256_add_epi64
#define u_and _mm256_and_si256
#define u_or _mm256_or_si256
#define u_xor _mm256_xor_si256
#define u_left _mm256_slli_epi64
#define u_right _mm256_srli_epi64
#define u_rotate_24(a) _mm256_shuffle_epi8(a, _mm256_broadcastsi128_si256( \
    _mm_setr_epi8(5, 6, 7, 0, 1, 2, 3, 4, 13, 14, 15, 8, 9, 10, 11, 12)))

#define HALVES(a, b) _mm256_insertf128_pd(_mm256_castpd128_pd256(_mm_loadu_pd(a)), _mm_loadu_pd(b), 1)

static inline TARGET void v_pairs(const double *const *rows, size_t at, vec *out)
{
    const vec a = HALVES(rows[0] + at, rows[2] + at), b = HALVES(rows[1] + at, rows[3] + at);
    out[0] = _mm256_unpacklo_pd(a, b), out[1] = _mm256_unpackhi_pd(a, b);
}

static inline TARGET void v_columns(const double *const *rows, size_t at, vec *out)
{
    v_pairs(rows, at, out);
    v_pairs(rows, at + 2, out + 2);
}

#include "blocks.h"
#endif
