/* The camera's stages, compiled for AVX2. */
#include "l3_stages.h"

#ifdef L3_X86
#include <immintrin.h>

#define STAGES l3_avx2_stages
#define LANES 8
#define L3_FUNCTION static inline __attribute__((target("avx2")))

#define HAS_PRODUCTS

typedef __m256i lanes;

L3_INLINE lanes load_lanes(const int32_t *from) { return _mm256_loadu_si256((const void *)from); }
L3_INLINE lanes all_lanes(int32_t value) { return _mm256_set1_epi32(value); }
L3_INLINE lanes odd_lanes(lanes a) { return _mm256_shuffle_epi32(a, 0xB1); }
L3_INLINE lanes even_products(lanes a, lanes b) { return _mm256_mul_epi32(a, b); }

L3_INLINE void store_products(int32_t *to, lanes even, lanes odd, const int shift) {
    _mm256_storeu_si256((void *)to, _mm256_blend_epi32(_mm256_srli_epi64(even, shift),
                                                       _mm256_slli_epi64(odd, 32 - shift), 0xAA));
}

#include "l3_stage_set.h"
#endif
