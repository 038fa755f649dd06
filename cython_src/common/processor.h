/* The widest vectors that this processor has, and that the operating system saves for a thread. */
#pragma once

#if defined(__x86_64__) && (defined(__GNUC__) || defined(__clang__))
#include <cpuid.h>

/* The bits of the register XCR0 for each set of registers, as in gcc's XCR_AVX_ENABLED_MASK and
 * XCR_AVX512F_ENABLED_MASK: SSE and YMM; and the masks and both parts of ZMM too. */
#define AVX_STATE 0x06
#define AVX512_STATE 0xE6

#define HAS_ALL(word, bits) (((word) & (bits)) == (bits))

/* __builtin_cpu_supports would need a run-time library that Windows does not link. */
static int processor_bits(void) {
    unsigned a, b, c, d, state;
    if (!__get_cpuid(1, &a, &b, &c, &d) || !HAS_ALL(c, bit_OSXSAVE | bit_AVX | bit_FMA)) return 128;
    __asm__ volatile("xgetbv" : "=a"(state), "=d"(d) : "c"(0));
    if (!__get_cpuid_count(7, 0, &a, &b, &c, &d)) return 128;
    if (!HAS_ALL(state, AVX_STATE) || !HAS_ALL(b, bit_AVX2)) return 128;
    const unsigned avx512 = bit_AVX512F | bit_AVX512DQ | bit_AVX512VL;
    return HAS_ALL(state, AVX512_STATE) && HAS_ALL(b, avx512) ? 512 : 256;
}
#else
static int processor_bits(void) { return 128; }
#endif
