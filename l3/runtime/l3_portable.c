/* The path in plain C. Its loops are sums of 16-bit products over a multiple of 8 terms, which compilers turn
 * into the processor's own multiply-add without a loop for the remainder. */
#include "l3_kernel.h"

#define L3_FUNCTION static inline

/* Whether the compiler has vectors to use. */
#if defined(__SSE2__) || defined(_M_X64) || defined(__ARM_NEON) || defined(__riscv_vector) ||                \
    defined(__wasm_simd128__)
#define HAS_VECTORS
#endif

L3_INLINE uint32_t dot(const int16_t *weights, const int16_t *values, size_t steps) {
    uint32_t sum = 0;
    ALONG (i, 8 * steps) sum += (uint32_t)(weights[i] * values[i]);
    return sum;
}

L3_INLINE void add_dots(uint32_t sums[4], const int16_t *weights, size_t stride, const int16_t *values,
                        size_t steps) {
    ALONG (i, 8 * steps)
        EACH (k, 4) sums[k] += (uint32_t)(weights[(size_t)k * stride + i] * values[i]);
}

#ifndef HAS_VECTORS
L3_INLINE void add_byte_dots(uint32_t sums[4], const int8_t *weights, const int16_t *values) {
    ALONG (i, 8)
        EACH (k, 4) sums[k] += (uint32_t)(weights[8 * k + i] * values[i]);
}
#endif

/* A neural filter's sums, with the blocks as the inner loop. Its bytes are at most 127, so two of their
 * products fit 16 bits. */
#define SUMS 32
#define HAS_ADD_INPUT
L3_INLINE void add_input(uint32_t sums[4][SUMS], const uint32_t *input, const uint32_t *weights,
                         const int in_bytes) {
    int16_t x[4][SUMS];
    ALONG (v, SUMS) {
        const uint16_t low = (uint16_t)input[v], high = (uint16_t)(input[v] >> 16);
        if (in_bytes) x[0][v] = low & 255, x[1][v] = low >> 8, x[2][v] = high & 255, x[3][v] = high >> 8;
        else x[0][v] = (int16_t)low, x[1][v] = (int16_t)high;
    }
    ALONG (o, 4) {
        const int8_t *bytes = (const int8_t *)(weights + o);
        const int16_t a = in_bytes ? bytes[0] : (int16_t)weights[o],
                      b = in_bytes ? bytes[1] : (int16_t)(weights[o] >> 16);
        const int16_t c = bytes[2], d = bytes[3];
        if (in_bytes)
            ALONG (v, SUMS)
                sums[o][v] +=
                    (uint32_t)((int16_t)(x[0][v] * a + x[1][v] * b) + (int16_t)(x[2][v] * c + x[3][v] * d));
        else
            ALONG (v, SUMS) sums[o][v] += (uint32_t)(x[0][v] * a) + (uint32_t)(x[1][v] * b);
    }
}

#include "l3_rows.h"
#include "l3_smooth.h"
#include "l3_blocks.h"
#include "l3_neural.h"

const l3_kernel l3_portable_kernel = {
    8,    0,        feed,     compute,     to_luma_chroma, diffuse,      add_correction,
    emit, read_row, pack_yuv, run_program, emit_filtered,  read_wide_row};
