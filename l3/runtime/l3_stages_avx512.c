/* The camera's stages, compiled for AVX-512. */
#include "l3_stages.h"

#ifdef L3_X86
#include <immintrin.h>

#define STAGES l3_avx512_stages
#define LANES 16
#define L3_FUNCTION static inline __attribute__((target("avx512f,avx512bw,avx512dq,avx512vl")))

#define HAS_PRODUCTS
#define HAS_GATHER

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

#include "l3_stage_set.h"
#endif
