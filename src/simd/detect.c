/* Which forms can run here. */
#include "forms.h"

extern const lt_form lt_portable;

#ifdef LT_X86
extern const lt_form lt_avx2, lt_avx512;

#ifdef _MSC_VER
#include <immintrin.h>
#include <intrin.h>
static void cpuid(int leaf, unsigned out[4]) { __cpuidex((int *)out, leaf, 0); }
static uint64_t saved_registers(void) { return _xgetbv(0); }
#else
#include <cpuid.h>
static void cpuid(int leaf, unsigned out[4]) { __cpuid_count(leaf, 0, out[0], out[1], out[2], out[3]); }
static uint64_t saved_registers(void)
{
    unsigned low, high;
    __asm__ volatile("xgetbv" : "=a"(low), "=d"(high) : "c"(0));
    return (uint64_t)high << 32 | low;
}
#endif

static int wide_forms(const lt_form **forms)
{
    const unsigned popcnt_osxsave_avx = 1u << 23 | 1u << 27 | 1u << 28;
    unsigned basic[4], features[4], extended[4];
    int count = 0;

    cpuid(0, basic);
    if (basic[0] < 7) return 0;
    cpuid(1, features);
    if ((features[2] & popcnt_osxsave_avx) != popcnt_osxsave_avx) return 0;
    cpuid(7, extended);
    /* The CPU having the registers is not enough: the OS must save them on a context switch. */
    const uint64_t saved = saved_registers();
    if (!(extended[1] & 1u << 5) || (saved & 0x06) != 0x06) return 0;
    if ((extended[1] & 1u << 16) && (saved & 0xe6) == 0xe6) forms[count++] = &lt_avx512;
    forms[count++] = &lt_avx2;
    return count;
}
#elif defined(LT_ARM)
extern const lt_form lt_neon;

static int wide_forms(const lt_form **forms)
{
    forms[0] = &lt_neon; /* part of the AArch64 baseline */
    return 1;
}
#else
static int wide_forms(const lt_form **forms)
{
    (void)forms;
    return 0;
}
#endif

const lt_form *lt_supported_form(int index)
{
    const lt_form *forms[3];
    int count = wide_forms(forms);
    forms[count++] = &lt_portable;
    return index >= 0 && index < count ? forms[index] : NULL;
}
