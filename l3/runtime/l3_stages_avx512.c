/* The camera's stages, compiled for AVX-512. */
#include "l3_stages.h"

#ifdef L3_X86
#include <immintrin.h>

#define STAGES l3_avx512_stages
#define LANES 16
#define L3_FUNCTION static inline __attribute__((target("avx512f,avx512bw,avx512dq,avx512vl")))

#define HAS_PRODUCTS
#define HAS_GATHER
#define HAS_ENCODE

typedef __m512i lanes;

L3_INLINE lanes load_lanes(const int32_t *from) { return _mm512_loadu_si512(from); }
L3_INLINE lanes all_lanes(int32_t value) { return _mm512_set1_epi32(value); }
L3_INLINE lanes odd_lanes(lanes a) { return _mm512_shuffle_epi32(a, _MM_PERM_CDAB); }
L3_INLINE lanes even_products(lanes a, lanes b) { return _mm512_mul_epi32(a, b); }

L3_INLINE void store_products(int32_t *to, lanes even, lanes odd, const unsigned shift) {
    _mm512_storeu_si512(to, _mm512_mask_blend_epi32(0xAAAA, _mm512_srli_epi64(even, shift),
                                                    _mm512_slli_epi64(odd, 32 - shift)));
}

/* A table is read 32 entries at a time, which is much quicker than the processor's own gather. */
L3_INLINE void gather(const int32_t *table, int32_t entries, const int32_t *indices,
                      int32_t *L3_RESTRICT out) {
    __m512i places[L3_MAX_BATCH / LANES], found[L3_MAX_BATCH / LANES];
    EACH (v, L3_MAX_BATCH / LANES) found[v] = places[v] = load_lanes(indices + v * LANES);
    for (int32_t first = 0; first < entries; first += 32) {
        const __m512i low = load_lanes(table + first), high = load_lanes(table + first + 16);
        EACH (v, L3_MAX_BATCH / LANES)
            found[v] = _mm512_mask_mov_epi32(found[v], _mm512_cmpge_epi32_mask(places[v], all_lanes(first)),
                                             _mm512_permutex2var_epi32(low, places[v], high));
    }
    EACH (v, L3_MAX_BATCH / LANES) _mm512_storeu_si512(out + v * LANES, found[v]);
}

/* The low or the high halves of two vectors. */
L3_INLINE lanes halves(lanes a, lanes b, int high) {
    static const uint16_t evens[32] = {0,  2,  4,  6,  8,  10, 12, 14, 16, 18, 20, 22, 24, 26, 28, 30,
                                       32, 34, 36, 38, 40, 42, 44, 46, 48, 50, 52, 54, 56, 58, 60, 62};
    return _mm512_permutex2var_epi16(a, _mm512_loadu_si512(evens) | _mm512_set1_epi16((int16_t)high), b);
}

L3_INLINE lanes one_of_256(const lanes table[8], lanes index) {
    const __mmask32 odd = _mm512_test_epi16_mask(index, _mm512_set1_epi16(64));
    lanes parts[4];
    EACH (k, 4) parts[k] = _mm512_permutex2var_epi16(table[2 * k], index, table[2 * k + 1]);
    return _mm512_mask_blend_epi16(_mm512_test_epi16_mask(index, _mm512_set1_epi16(128)),
                                   _mm512_mask_blend_epi16(odd, parts[0], parts[1]),
                                   _mm512_mask_blend_epi16(odd, parts[2], parts[3]));
}

/* The knot of l3_on_curve in the high half, and the way to the next in the low. */
L3_INLINE lanes places_of(const int32_t *lit) {
    const lanes light = load_lanes(lit), lifted = _mm512_add_epi32(light, all_lanes(1 << L3_CURVE_BITS));
    const lanes place = _mm512_min_epi32(_mm512_sub_epi32(lifted, _mm512_srai_epi32(light, 8)),
                                         all_lanes((1 << L3_LIT_BITS) - 1));
    return _mm512_srli_epi32(_mm512_castps_si512(_mm512_cvtepi32_ps(place)), 2);
}

/* As in l3_finish.h, in 16-bit lanes. */
L3_INLINE void encode(const int32_t *curve, int32_t lit[3][L3_MAX_BATCH], uint16_t *out, size_t pitch) {
    lanes values[8], steps[8];
    EACH (k, 8) { /* turned, since the lowest bits of a float's exponent start at 3 */
        const lanes a = load_lanes(curve + 32 * k), b = load_lanes(curve + 32 * k + 16);
        values[(k + 127 + L3_CURVE_BITS) % 8] = halves(a, b, 0),
                                           steps[(k + 127 + L3_CURVE_BITS) % 8] = halves(a, b, 1);
    }
    for (int k = 0; k < 3; k++, out += pitch) {
        for (int i = 0; i < L3_MAX_BATCH; i += 32) {
            const lanes a = places_of(lit[k] + i), b = places_of(lit[k] + i + 16), index = halves(a, b, 1);
            const lanes part = _mm512_srli_epi16(halves(a, b, 0), 1) & _mm512_set1_epi16(0x7FF0);
            _mm512_storeu_si512(out + i,
                                _mm512_add_epi16(one_of_256(values, index),
                                                 _mm512_mulhrs_epi16(one_of_256(steps, index), part)));
        }
    }
}

#include "l3_stage_set.h"
#endif
