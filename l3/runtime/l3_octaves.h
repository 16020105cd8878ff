/* Logarithms and powers of two, as numbers of stops with 65536 for one. They have no branches, so loops over
 * them vectorise. Where there are floats, their conversions do the shifting: it is exact, so the bits are the
 * same without them. */
#ifndef L3_OCTAVES_H
#define L3_OCTAVES_H

#include "l3_kernel.h"

#define L3_STOP 65536

#if defined(L3_NO_FLOAT) || (defined(__arm__) && !defined(__ARM_NEON))
#define L3_SHIFTS_ITSELF
#endif

#if defined(__GNUC__) && defined(__OPTIMIZE__)
#define L3_SMALL static inline __attribute__((always_inline))
#else
#define L3_SMALL static inline
#endif

L3_SMALL int32_t l3_clamp(int32_t value, int32_t low, int32_t high) {
    return l3_min(l3_max(value, low), high);
}

/* The low 32 bits of a product that has lost `shift` bits. */
L3_SMALL int32_t l3_scaled(int32_t a, int32_t b, int shift) {
    return (int32_t)(uint32_t)((uint64_t)((int64_t)a * b) >> shift);
}

/* Exact at powers of two, and straight between them. A value under 1 counts as 1. */
L3_SMALL int32_t l3_rough_log(int32_t value) {
    uint32_t bits = (uint32_t)l3_max(value, 1);
#ifndef L3_SHIFTS_ITSELF
    const float number = (float)(int32_t)(bits & ~(bits >> 24)); /* without the bit that would round it up */
    memcpy(&bits, &number, 4);
    return (int32_t)(bits >> 7) - 127 * L3_STOP;
#elif defined(__GNUC__) && defined(__ARM_FEATURE_CLZ)
    const int zeros = __builtin_clz(bits);
    return (30 - zeros) * L3_STOP + (int32_t)(bits << zeros >> 15);
#else
    int32_t octave = 30;
    for (int32_t shift = 16; shift; shift >>= 1)
        if (!(bits >> (32 - shift))) bits <<= shift, octave -= shift;
    return octave * L3_STOP + (int32_t)(bits >> 15);
#endif
}

/* The inverse of that, rounded down, for 0 to under 31 stops. */
L3_SMALL int32_t l3_rough_power(int32_t stops) {
#ifndef L3_SHIFTS_ITSELF
    const uint32_t bits = (uint32_t)(stops + 127 * L3_STOP) << 7;
    float number;
    memcpy(&number, &bits, 4);
    return (int32_t)number;
#else
    return (int32_t)(((uint32_t)(stops & 65535) << 15 | 1u << 31) >> (31 - (stops >> 16)));
#endif
}

/* part * (1 - part) * (a + b * part), which is how far the curves lie from their chords. */
L3_SMALL int32_t l3_bulge(int32_t stops, int32_t a, int32_t b) {
    const int32_t part = stops & 65535;
    return (part * (65536 - part) >> 16) * (a + (b * part >> 16)) >> 16;
}

/* Within 0.001 stops. */
L3_SMALL int32_t l3_log(int32_t value) {
    const int32_t rough = l3_rough_log(value);
    return rough + l3_bulge(rough, 27713, -10436);
}

/* Within 0.02%, before it is rounded down. It keeps to the range of an int32_t. */
L3_SMALL int32_t l3_power(int32_t stops) {
    stops = l3_clamp(stops, 0, 31 * L3_STOP - 1);
    return l3_rough_power(stops - l3_bulge(stops, 19963, 5128));
}

#endif
