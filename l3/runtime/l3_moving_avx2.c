/* The motion search, the warp and the history's rows, compiled for AVX2. */
#include "l3_moving.h"

#ifdef L3_X86
#define L3_FUNCTION static inline __attribute__((target("avx2")))

#include "l3_match_avx2.h"

/* Four rows times their taps, which have 12 bits and come in pairs. */
L3_INLINE __m256i cubic(const __m256i rows[4], const int16_t *taps) {
    int32_t pairs[2];
    __m256i sums[2];
    memcpy(pairs, taps, sizeof pairs);
    const __m256i first = _mm256_set1_epi32(pairs[0]), last = _mm256_set1_epi32(pairs[1]);
    sums[0] = _mm256_add_epi32(_mm256_madd_epi16(_mm256_unpacklo_epi16(rows[0], rows[1]), first),
                               _mm256_madd_epi16(_mm256_unpacklo_epi16(rows[2], rows[3]), last));
    sums[1] = _mm256_add_epi32(_mm256_madd_epi16(_mm256_unpackhi_epi16(rows[0], rows[1]), first),
                               _mm256_madd_epi16(_mm256_unpackhi_epi16(rows[2], rows[3]), last));
    EACH (k, 2) sums[k] = _mm256_srai_epi32(_mm256_add_epi32(sums[k], _mm256_set1_epi32(1 << 11)), 12);
    return _mm256_packs_epi32(sums[0], sums[1]);
}

L3_INLINE void move_square(const int16_t *from, size_t pitch, const int16_t *across, const int16_t *down,
                           int16_t *to, size_t to_pitch) {
    __m256i rows[7], pixels[4];
    EACH (y, 7) {
        EACH (k, 4) pixels[k] = load(from + y * pitch + 4 * k);
        rows[y] = cubic(pixels, across);
    }
    EACH (y, 4) pixels[y] = _mm256_max_epi16(cubic(rows + y, down), _mm256_setzero_si256());
    EACH (y, 4) store(to + y * to_pitch, pixels[y]);
}

#include "l3_pyramid.h"
#include "l3_match.h"
#include "l3_warp.h"
#include "l3_ports.h"

const l3_mover l3_avx2_mover = {make_greys, match, halve, warp, load_history, keep_state};
#endif
