/* The path for 32-bit ARM processors with the DSP instructions, such as Cortex-M4, M7 and M33. A register
 * holds two 16-bit operands, and SMLAD adds both their products. */
#include "l3_kernel.h"

#ifdef L3_DSP
#include <arm_acle.h>

#define L3_FUNCTION static inline

typedef uint32_t __attribute__((may_alias)) single_word;

/* Adds the products of two signed halves. */
L3_INLINE uint32_t w_pairs(uint32_t sum, uint32_t a, uint32_t b) {
    return (uint32_t)__smlad((int32_t)a, (int32_t)b, (int32_t)sum);
}

/* One step of a row of weights, which never change. GCC would load each word by itself. */
L3_INLINE uint32_t add_eight(uint32_t sum, const int16_t *weights, const uint32_t values[4]) {
    uint32_t low, high;
    __asm__("ldrd %1, %2, [%3]\n smlad %0, %1, %4, %0\n smlad %0, %2, %5, %0\n"
            "ldrd %1, %2, [%3, #8]\n smlad %0, %1, %6, %0\n smlad %0, %2, %7, %0"
            : "+r"(sum), "=&r"(low), "=&r"(high)
            : "r"(weights), "r"(values[0]), "r"(values[1]), "r"(values[2]), "r"(values[3]));
    return sum;
}

L3_INLINE uint32_t dot(const int16_t *weights, const int16_t *values, size_t steps) {
    uint32_t sum = 0, own[4];
    for (; steps; steps--, weights += 8, values += 8) {
        EACH (i, 4) own[i] = ((const single_word *)values)[i];
        sum = add_eight(sum, weights, own);
    }
    return sum;
}

L3_INLINE void add_dots(uint32_t sums[4], const int16_t *weights, size_t stride, const int16_t *values,
                        size_t steps) {
    for (const int16_t *end = values + 8 * steps; values != end;
         weights += 8 - 3 * (ptrdiff_t)stride, values += 8) {
        uint32_t own[4];
        EACH (i, 4) own[i] = ((const single_word *)values)[i];
        EACH (k, 4) {
            sums[k] = add_eight(sums[k], weights, own);
            __asm__(""
                    : "+r"(weights)); /* one pointer walks the rows, since there are no registers for four */
            weights += k < 3 ? stride : 0;
        }
    }
}

/* Bytes 0 and 2, or 1 and 3, as signed halves. */
L3_INLINE uint32_t even_bytes(uint32_t bytes) { return (uint32_t)__sxtb16((int32_t)bytes); }

L3_INLINE uint32_t odd_bytes(uint32_t bytes) {
    __asm__("sxtb16 %0, %1, ror #8" : "=r"(bytes) : "r"(bytes));
    return bytes;
}

L3_INLINE void add_byte_dots(uint32_t sums[4], const int8_t *weights, const int16_t *values) {
    EACH (half, 2) {
        const uint32_t low = ((const single_word *)values)[2 * half],
                       high = ((const single_word *)values)[2 * half + 1];
        const uint32_t even = (low & 0xFFFF) | high << 16, odd = low >> 16 | (high & 0xFFFF0000);
        EACH (k, 4) {
            const uint32_t bytes = *(const single_word *)(weights + 8 * k + 4 * half);
            sums[k] = w_pairs(w_pairs(sums[k], even_bytes(bytes), even), odd_bytes(bytes), odd);
        }
    }
}

/* A neural filter's bytes are at most 127, so they may be taken as signed. */
#define SUMS 2
L3_INLINE uint32_t w_bytes(uint32_t sum, uint32_t a, uint32_t b) {
    return w_pairs(w_pairs(sum, even_bytes(a), even_bytes(b)), odd_bytes(a), odd_bytes(b));
}

#define HAS_FIND_WEIGHTS
#include "l3_rows.h"
#include "l3_smooth.h"
#include "l3_blocks.h"
#include "l3_neural.h"

/* Smoothing's weights, for two blocks at a time. */
L3_INLINE uint32_t two_halves(const void *from) {
    uint32_t halves;
    memcpy(&halves, from, 4);
    return halves;
}

L3_INLINE uint32_t add_distances(uint32_t sums, const int16_t *here, const int16_t *there) {
    uint32_t a = two_halves(here), b = two_halves(there), up;
    __asm__("ssub16 %2, %3, %1\n ssub16 %1, %1, %3\n sel %1, %1, %2\n qadd16 %0, %0, %1\n usat16 %0, #13, %0"
            : "+r"(sums), "+&r"(a), "=&r"(up)
            : "r"(b)
            : "cc");
    return sums;
}

L3_INLINE uint32_t edge_stops(const pairing *p, size_t x, int role, uint32_t distances) {
    const uint32_t near = two_halves(p->near + x), ranges = near - __uqsub16(near, two_halves(p->far + x));
    const uint32_t low = ((ranges & 65535) * p->scales[role] >> 16) * (distances & 65535);
    const uint32_t high = ((ranges >> 16) * p->scales[role] >> 16) * (distances >> 16);
    return low >> 16 | (high & 0xFFFF0000);
}

static void find_weights(const pairing *shared, size_t x, int16_t weights[2][L3_RUN]) {
    const pairing p = *shared;
    const uint32_t whole = WHOLE_WEIGHT * 0x10001;
    for (size_t i = 0; i < L3_RUN; i += 2, x += 2) {
        uint32_t luma = 8 * add_distances(0, p.here + x, p.there + x), chroma = 0;
        for (size_t at = x + p.pitch; at < p.pitch * (size_t)p.outputs; at += p.pitch)
            chroma = add_distances(chroma, p.here + at, p.there + at);
        chroma = __uqsub16(whole, edge_stops(&p, x + 2 * p.pitch, 2, 8 * chroma));
        chroma = THIRD * __uqsub16(chroma, edge_stops(&p, x + p.pitch, 1, luma));
        luma = THIRD * __uqsub16(whole, edge_stops(&p, x, 0, luma));
        memcpy(weights[0] + i, &luma, 4), memcpy(weights[1] + i, &chroma, 4);
    }
}

/* These gain nothing from the DSP instructions, and a second copy would take flash. */
static void shared_emit(const l3_stream *s, const int32_t *results, size_t group_stride, int32_t pixels,
                        void *out) {
    l3_portable_kernel.emit(s, results, group_stride, pixels, out);
}

static void shared_emit_filtered(const l3_stream *s, const int32_t *results, int32_t first, int32_t pixels,
                                 void *out) {
    l3_portable_kernel.emit_filtered(s, results, first, pixels, out);
}

static void shared_read_row(const l3_stream *s, int32_t y, const void *row, l3_statistics *statistics,
                            uint16_t *codes) {
    l3_portable_kernel.read_row(s, y, row, statistics, codes);
}

static void shared_pack_yuv(const l3_stream *s, uint8_t *top, uint8_t *bottom, l3_output image,
                            uint8_t *chroma) {
    l3_portable_kernel.pack_yuv(s, top, bottom, image, chroma);
}

static void shared_feed(const l3_stream *s, const uint16_t *codes) { l3_portable_kernel.feed(s, codes); }

static void shared_to_luma_chroma(const l3_stream *s, l3_blocks blocks, int is_entering) {
    l3_portable_kernel.to_luma_chroma(s, blocks, is_entering);
}

static void shared_add_correction(const l3_stream *s, l3_blocks blocks) {
    l3_portable_kernel.add_correction(s, blocks);
}

static void shared_read_wide_row(const l3_stream *s, int32_t y, const void *row, l3_statistics *statistics,
                                 uint16_t *codes) {
    l3_portable_kernel.read_wide_row(s, y, row, statistics, codes);
}

const l3_kernel l3_cortex_m_kernel = {8,
                                      0,
                                      shared_feed,
                                      compute,
                                      shared_to_luma_chroma,
                                      diffuse,
                                      shared_add_correction,
                                      shared_emit,
                                      shared_read_row,
                                      shared_pack_yuv,
                                      run_program,
                                      shared_emit_filtered,
                                      shared_read_wide_row};
#endif
