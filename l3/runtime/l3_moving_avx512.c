/* The motion search, the warp and the history's rows, compiled for AVX-512 with VNNI. */
#include "l3_moving.h"

#ifdef L3_X86
#define L3_FUNCTION static inline __attribute__((target("avx512f,avx512bw,avx512dq,avx512vl,avx512vnni")))

#include "l3_match_avx2.h"

/* Two pairs of numbers in each lane, times taps of 12 bits. */
L3_INLINE __m512i cubic(__m512i first, __m512i last, const int16_t *taps) {
    int32_t pairs[2];
    memcpy(pairs, taps, sizeof pairs);
    const __m512i sum = _mm512_dpwssd_epi32(_mm512_set1_epi32(1 << 11), first, _mm512_set1_epi32(pairs[0]));
    return _mm512_srai_epi32(_mm512_dpwssd_epi32(sum, last, _mm512_set1_epi32(pairs[1])), 12);
}

L3_INLINE void move_square(const int16_t *from, size_t pitch, const int16_t *across, const int16_t *down,
                           int16_t *to, size_t to_pitch) {
    static const uint16_t beside[32] = {0, 4,  1, 5,  2,  6,  3,  7,  4,  8,  5,  9,  6,  10, 7,  11,
                                        8, 12, 9, 13, 10, 14, 11, 15, 12, 16, 13, 17, 14, 18, 15, 19};
    const __m512i first = _mm512_loadu_si512(beside), last = _mm512_add_epi16(first, _mm512_set1_epi16(8));
    const __m512i zip =
        _mm512_broadcast_i32x4(_mm_setr_epi8(0, 1, 8, 9, 2, 3, 10, 11, 4, 5, 12, 13, 6, 7, 14, 15));
    __m512i rows[7], moved[2];
    EACH (y, 7) {
        const __m512i pixels = _mm512_loadu_si512(from + y * pitch);
        _mm_prefetch((const void *)((uintptr_t)(from + y * pitch) + 512), _MM_HINT_T0);
        rows[y] =
            cubic(_mm512_permutexvar_epi16(first, pixels), _mm512_permutexvar_epi16(last, pixels), across);
    }
    EACH (y, 6) rows[y] = _mm512_shuffle_epi8(_mm512_packs_epi32(rows[y], rows[y + 1]), zip);
    EACH (k, 2) {
        const __m512i *own = rows + 2 * k;
        const __m512i two = _mm512_packs_epi32(cubic(own[0], own[2], down), cubic(own[1], own[3], down));
        moved[k] = _mm512_permutexvar_epi64(_mm512_setr_epi64(0, 2, 4, 6, 1, 3, 5, 7),
                                            _mm512_max_epi16(two, _mm512_setzero_si512()));
    }
    EACH (k, 2) {
        store(to + 2 * k * to_pitch, _mm512_castsi512_si256(moved[k]));
        store(to + (2 * k + 1) * to_pitch, _mm512_extracti64x4_epi64(moved[k], 1));
    }
}

#include "l3_pyramid.h"
#include "l3_match.h"
#include "l3_warp.h"
#include "l3_ports.h"

const l3_mover l3_avx512_mover = {make_greys, match, halve, warp, load_history, keep_state};
#endif
