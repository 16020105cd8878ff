/* Moves a picture by a field of vectors, in squares of half a cell that each take one vector. */
#include "l3_motion.h"
#include "l3_kernel.h"

#define L3_FUNCTION static inline
#define SQUARE (L3_CELL / 2)
#define SPAN (SQUARE + 4) /* the pixels a side that a square's taps reach, and one to make whole vectors */
#define PART 4            /* channels that are moved at a time */
#define ONE 12            /* the bits of a tap */

/* Keys's cubic with a slope of -3/4, as in training. The taps add up to one exactly. */
static void cubic_taps(int32_t t, int16_t taps[4]) {
    const int32_t s = L3_SUBPIXEL - t;
    taps[0] = (int16_t) - ((3 * t * s * s + 128) >> 8), taps[3] = (int16_t) - ((3 * s * t * t + 128) >> 8);
    taps[1] = (int16_t)((1 << ONE) - (((9 * L3_SUBPIXEL - 5 * t) * t * t + 128) >> 8));
    taps[2] = (int16_t)((1 << ONE) - taps[0] - taps[1] - taps[3]);
}

/* The vector of a square, between those of the four nearest cells. One that is two pixels from the square's
 * own cell belongs to something else, and is left out. */
L3_INLINE l3_vector vector_at(const l3_layout *l, const l3_vector *vectors, int32_t x, int32_t y) {
    const int32_t columns = l3_cells(l->width), column = x / L3_CELL, row = y / L3_CELL;
    const int32_t beside = l3_min(l3_max(column + (x % L3_CELL ? 1 : -1), 0), columns - 1);
    const int32_t below = l3_min(l3_max(row + (y % L3_CELL ? 1 : -1), 0), l3_cells(l->height) - 1);
    l3_vector own = vectors[row * columns + column];
    int32_t across = 8, down = 8;
    EACH (i, 3) {
        const l3_vector *other = vectors + (i ? below : row) * columns + (i == 1 ? column : beside);
        const uint32_t dx = (uint32_t)other->x - (uint32_t)own.x, dy = (uint32_t)other->y - (uint32_t)own.y;
        const int32_t share = ((dx + 2 * L3_SUBPIXEL) | (dy + 2 * L3_SUBPIXEL)) >= 4 * L3_SUBPIXEL ? 0
                              : i == 2                                                             ? 1
                                                                                                   : 3;
        across += share * (int32_t)dx, down += share * (int32_t)dy;
    }
    own.x += across >> 4, own.y += down >> 4;
    return own;
}

#ifdef L3_X86
#include <immintrin.h>

__attribute__((target("avx2"))) static inline __m256i cubic_avx2(const int16_t *from, size_t step,
                                                                 __m256i first, __m256i last) {
    __m256i rows[4], sums[2];
    EACH (k, 4) rows[k] = _mm256_loadu_si256((const void *)(from + (size_t)k * step));
    sums[0] = _mm256_add_epi32(_mm256_madd_epi16(_mm256_unpacklo_epi16(rows[0], rows[1]), first),
                               _mm256_madd_epi16(_mm256_unpacklo_epi16(rows[2], rows[3]), last));
    sums[1] = _mm256_add_epi32(_mm256_madd_epi16(_mm256_unpackhi_epi16(rows[0], rows[1]), first),
                               _mm256_madd_epi16(_mm256_unpackhi_epi16(rows[2], rows[3]), last));
    EACH (k, 2)
        sums[k] = _mm256_srai_epi32(_mm256_add_epi32(sums[k], _mm256_set1_epi32(1 << (ONE - 1))), ONE);
    return _mm256_packs_epi32(sums[0], sums[1]);
}

/* `interpolate`, which compilers do not turn into products of pairs. */
__attribute__((target("avx2"))) static inline void interpolate_avx2(const int16_t *from, size_t pitch,
                                                                    const int16_t *across,
                                                                    const int16_t *down, int16_t *to,
                                                                    size_t to_pitch) {
    int16_t rows[SQUARE + 3][SQUARE * PART];
    int32_t pairs[4];
    memcpy(pairs, across, 8), memcpy(pairs + 2, down, 8);
    EACH (y, SQUARE + 3)
        _mm256_storeu_si256((void *)rows[y],
                            cubic_avx2(from + (size_t)y * pitch, PART, _mm256_set1_epi32(pairs[0]),
                                       _mm256_set1_epi32(pairs[1])));
    EACH (y, SQUARE) {
        const __m256i row =
            cubic_avx2(rows[y], SQUARE * PART, _mm256_set1_epi32(pairs[2]), _mm256_set1_epi32(pairs[3]));
        _mm256_storeu_si256((void *)(to + (size_t)y * to_pitch),
                            _mm256_max_epi16(row, _mm256_setzero_si256()));
    }
}
#endif

L3_INLINE int16_t cubic(const int16_t *from, size_t step, const int16_t *taps, int32_t least) {
    int32_t sum = 1 << (ONE - 1);
    EACH (k, 4) sum += from[(size_t)k * step] * taps[k];
    return (int16_t)l3_min(l3_max(sum >> ONE, least), INT16_MAX);
}

/* A square of pixels with PART channels, from the pixels that start one above and to the left of it. */
static inline void interpolate(const int16_t *L3_RESTRICT from, size_t pitch,
                               const int16_t *L3_RESTRICT across, const int16_t *L3_RESTRICT down,
                               int16_t *L3_RESTRICT to, size_t to_pitch) {
    int16_t rows[(SQUARE + 3) * SQUARE * PART];
    for (size_t y = 0; y < SQUARE + 3; y++)
        ALONG (i, SQUARE * PART)
            rows[y * SQUARE * PART + i] = cubic(from + y * pitch + i, PART, across, INT16_MIN);
    for (size_t y = 0; y < SQUARE; y++)
        ALONG (i, SQUARE * PART)
            to[y * to_pitch + i] = cubic(rows + y * SQUARE * PART + i, SQUARE * PART, down, 0);
}

typedef void interpolator(const int16_t *, size_t, const int16_t *, const int16_t *, int16_t *, size_t);

L3_INLINE void warp(const l3_layout *l, const int16_t *picture, const l3_vector *vectors, int16_t *moved,
                    interpolator *const square) {
    const int32_t width = l->width, height = l->height, depth = l->depth;
    const size_t pitch = (size_t)width * (size_t)depth;
    int16_t taps[L3_SUBPIXEL][4], patch[SPAN * SPAN * PART] = {0}, result[SQUARE * SQUARE * PART];
    for (int32_t t = 0; t < L3_SUBPIXEL; t++) cubic_taps(t, taps[t]);
    for (int32_t y = 0; y < height; y += SQUARE)
        for (int32_t x = 0; x < width; x += SQUARE) {
            const l3_vector v = vector_at(l, vectors, x, y);
            const int32_t left = x + (v.x >> 6) - 1, top = y + (v.y >> 6) - 1;
            const int16_t *across = taps[v.x & 63], *down = taps[v.y & 63];
            int16_t *to = moved + (size_t)y * pitch + (size_t)x * depth;
            const int32_t rows = l3_min(SQUARE, height - y), columns = l3_min(SQUARE, width - x);
            const int is_inside = l3_min(left, top) >= 0 && left + SPAN <= width && top + SPAN <= height;
            if (depth == PART && is_inside && rows + columns == 2 * SQUARE) {
                square(picture + (size_t)top * pitch + (size_t)left * PART, pitch, across, down, to, pitch);
                continue;
            }
            for (int32_t first = 0; first < depth; first += PART) {
                const int32_t count = l3_min(PART, depth - first);
                for (int32_t r = 0; r < SPAN - 1; r++) {
                    const int16_t *row =
                        picture + (size_t)l3_min(l3_max(top + r, 0), height - 1) * pitch + first;
                    EACH (c, SPAN - 1) {
                        const int16_t *pixel = row + (size_t)l3_min(l3_max(left + c, 0), width - 1) * depth;
                        EACH (k, PART) patch[(r * SPAN + c) * PART + k] = pixel[k < count ? k : 0];
                    }
                }
                square(patch, SPAN * PART, across, down, result, SQUARE * PART);
                for (int32_t r = 0; r < rows; r++)
                    for (int32_t c = 0; c < columns; c++)
                        EACH (k, PART)
                            if (k < count)
                                to[r * pitch + c * depth + first + k] = result[(r * SQUARE + c) * PART + k];
            }
        }
}

#ifdef L3_X86
__attribute__((target("avx2"))) static void warp_avx2(const l3_layout *l, const int16_t *picture,
                                                      const l3_vector *vectors, int16_t *moved) {
    warp(l, picture, vectors, moved, interpolate_avx2);
}
#endif

l3_status l3_warp(const l3_layout *l, const int16_t *picture, const l3_vector *vectors, int16_t *moved) {
    if (!l || !picture || !vectors || !moved) return L3_BAD_ARGUMENT;
    if (!l3_motion_bytes(l)) return L3_BAD_SIZE;
    if (!l3_has_path(l->path)) return L3_UNSUPPORTED;
#ifdef L3_X86
    if (l->path != L3_PORTABLE && l3_has_path(L3_AVX2)) return warp_avx2(l, picture, vectors, moved), L3_OK;
#endif
    warp(l, picture, vectors, moved, interpolate);
    return L3_OK;
}
