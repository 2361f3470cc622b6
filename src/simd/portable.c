/* Primitives in plain C: one double at a time. */
#include "forms.h"

#include <math.h>
#include <string.h>

#define TARGET
#define FORM lt_portable
#define NAME "portable"
#define WIDTH 1

typedef double vec;
typedef uint64_t bits;

static inline bits u_load(const void *from)
{
    bits value;
    memcpy(&value, from, sizeof value);
    return value;
}

static inline void u_store(void *to, bits value) { memcpy(to, &value, sizeof value); }
static inline bits as_bits(vec value) { return u_load(&value); }
static inline vec v_min(vec a, vec b) { return a < b ? a : b; }
static inline vec v_max(vec a, vec b) { return a > b ? a : b; }

/* Transposes the WIDTH values from `at` on of WIDTH rows: lane l of out[k] is rows[l][at + k]. */
static inline void v_columns(const double *const *rows, size_t at, vec *out) { out[0] = rows[0][at]; }

/* The same for two values of each row. */
static inline void v_pairs(const double *const *rows, size_t at, vec *out)
{
    out[0] = rows[0][at], out[1] = rows[0][at + 1];
}

static inline vec as_vec(bits value)
{
    vec result;
    u_store(&result, value);
    return result;
}

#define v_load(p) (*(p))
#define v_store(p, a) (*(p) = (a))
#define v_set(x) (x)
#define v_add(a, b) ((a) + (b))
#define v_sub(a, b) ((a) - (b))
#define v_mul(a, b) ((a) * (b))
#define v_div(a, b) ((a) / (b))
#define v_sqrt sqrt
#define v_less(a, b) ((unsigned)((a) < (b)))
#define v_if_less(a, b, yes, no) ((a) < (b) ? (yes) : (no))
#define u_set(x) ((bits)(x))
#define u_add(a, b) ((a) + (b))
#define u_and(a, b) ((a) & (b))
#define u_or(a, b) ((a) | (b))
#define u_xor(a, b) ((a) ^ (b))
#define u_left(a, n) ((a) << (n))
#define u_right(a, n) ((a) >> (n))

#include "blocks.h"
