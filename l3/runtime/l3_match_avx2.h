/* The sums of products of l3_pyramid.h and l3_match.h in AVX2, since compilers do not find them. */
#include <immintrin.h>

#define HAS_MOTION_SUMS

L3_INLINE __m256i load(const void *from) { return _mm256_loadu_si256(from); }
L3_INLINE void store(void *to, __m256i value) { _mm256_storeu_si256(to, value); }

/* Sixteen pixels of four channels at a time; returns how many are done. */
L3_INLINE size_t mix_four(const int16_t *pixels, const int16_t *shares, size_t count, int16_t *to) {
    const __m256i factors = _mm256_broadcastq_epi64(_mm_loadl_epi64((const void *)shares));
    size_t x = 0;
    for (; x + 16 <= count; x += 16) {
        __m256i sums[2];
        EACH (k, 2) {
            const __m256i sum =
                _mm256_hadd_epi32(_mm256_madd_epi16(load(pixels + 4 * x + 32 * k), factors),
                                  _mm256_madd_epi16(load(pixels + 4 * x + 32 * k + 16), factors));
            sums[k] = _mm256_srli_epi32(_mm256_add_epi32(sum, _mm256_set1_epi32(1 << 14)), 15) &
                      _mm256_set1_epi32(32767);
        }
        store(to + x, _mm256_permutevar8x32_epi32(_mm256_packs_epi32(sums[0], sums[1]),
                                                  _mm256_setr_epi32(0, 4, 1, 5, 2, 6, 3, 7)));
    }
    return x;
}

/* A cell is four vectors, each with the rows r and r + 4. */
L3_INLINE __m256i two_rows(const uint16_t *from, size_t pitch) {
    return _mm256_loadu2_m128i((const void *)(from + 4 * pitch), (const void *)from);
}

L3_INLINE __m256i between(__m256i a, __m256i b, int32_t sixteenths) {
    const __m256i share = _mm256_set1_epi16((int16_t)(sixteenths << 11));
    return _mm256_add_epi16(a, _mm256_mulhrs_epi16(_mm256_sub_epi16(b, a), share));
}

L3_INLINE __m256i cell_dot(const __m256i a[4], const __m256i b[4]) {
    __m256i sum = _mm256_madd_epi16(a[0], b[0]);
    EACH (r, 3) sum = _mm256_add_epi32(sum, _mm256_madd_epi16(a[r + 1], b[r + 1]));
    return sum;
}

L3_INLINE __m256i cell_total(const __m256i a[4]) {
    const __m256i sum = _mm256_add_epi16(_mm256_add_epi16(a[0], a[1]), _mm256_add_epi16(a[2], a[3]));
    return _mm256_madd_epi16(sum, _mm256_set1_epi16(1));
}

/* The sum of the lanes of each. */
L3_INLINE void add_up(__m256i a, __m256i b, __m256i c, __m256i d, int32_t sums[4]) {
    const __m256i four = _mm256_hadd_epi32(_mm256_hadd_epi32(a, b), _mm256_hadd_epi32(c, d));
    _mm_storeu_si128((void *)sums,
                     _mm_add_epi32(_mm256_castsi256_si128(four), _mm256_extracti128_si256(four, 1)));
}

L3_INLINE void sum_cell(const __m256i rows[4], int32_t sums[4]) {
    const __m256i total = cell_total(rows), squares = cell_dot(rows, rows);
    add_up(total, squares, total, squares, sums);
}

L3_INLINE void read_cell(const uint16_t *pixels, size_t pitch, int16_t *values, int32_t sums[4]) {
    __m256i rows[4];
    EACH (r, 4) store(values + 16 * r, rows[r] = two_rows(pixels + r * pitch, pitch));
    sum_cell(rows, sums);
}

L3_INLINE void sum_errors(const int16_t *values, const uint16_t *pixels, size_t pitch, l3_point shares,
                          int32_t sums[4]) {
    __m256i rows[5];
    EACH (r, 5)
        rows[r] =
            between(two_rows(pixels + r * pitch, pitch), two_rows(pixels + r * pitch + 1, pitch), shares.x);
    EACH (r, 4) rows[r] = _mm256_sub_epi16(load(values + 16 * r), between(rows[r], rows[r + 1], shares.y));
    sum_cell(rows, sums);
}

L3_INLINE void sum_moments(const int16_t *values, const uint16_t *pixels, size_t pitch, l3_point shares,
                           int32_t sums[12]) {
    __m256i rows[L3_CELL + 3], centres[6], slopes[6], e[4], y[4], *const x = slopes + 1;
    EACH (r, L3_CELL + 3) rows[r] = between(load(pixels + r * pitch), load(pixels + r * pitch + 1), shares.x);
    EACH (r, L3_CELL + 2) rows[r] = between(rows[r], rows[r + 1], shares.y);
    EACH (r, 6) {
        const __m256i low = _mm256_permute2x128_si256(rows[r], rows[r + 4], 0x20);
        const __m256i high = _mm256_permute2x128_si256(rows[r], rows[r + 4], 0x31);
        centres[r] = _mm256_alignr_epi8(high, low, 2);
        slopes[r] = _mm256_sub_epi16(_mm256_alignr_epi8(high, low, 4), low);
    }
    EACH (r, 4) {
        e[r] = _mm256_sub_epi16(load(values + 16 * r), centres[r + 1]);
        y[r] = _mm256_sub_epi16(centres[r + 2], centres[r]);
    }
    const __m256i last = cell_dot(y, e);
    add_up(cell_total(e), cell_total(x), cell_total(y), cell_dot(e, e), sums);
    add_up(cell_dot(x, x), cell_dot(y, y), cell_dot(x, y), cell_dot(x, e), sums + 4);
    add_up(last, last, last, last, sums + 8);
}
