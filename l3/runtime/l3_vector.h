/* The arithmetic of l3_portable.c for vectors of any width.
 *
 * The gate runs with one block in each 32-bit lane, WIDE vectors at a time. The filter runs with one pixel of
 * a block in each 128-bit quad, ABREAST blocks at a time. A path defines those two numbers, `vec` with its
 * LANES, and these operations:
 *
 *   v_pairs, v_bytes   add to each lane the products of its 2 halves, or of its 4 bytes (if BYTE_GATE)
 *   v_quad_dot         as v_pairs, but a product may go to any lane of its quad
 *   v_product          bits 16 to 47 of the products of signed lanes
 *   v_low32, v_high64  and so on: interleave within quads
 *   v_pack             two vectors, saturated to 16 bits, as the halves of one
 *   v_repeat, v_quads  load one quad into all, or each from its own place
 *   v_doubled          load quads, each twice over
 *   v_widen            load bytes as halves
 *   v_store_block      store 4 quads as 2 rows of 2 pixels
 *   v_store_three      store LANES / 2 pixels as 3 saturated uint16 each; it may write a third more
 *   v_abs, v_max, v_max16, v_where_greater */
#include "l3_rows.h"
#include "l3_smooth.h"

#ifndef BYTE_GATE
#define BYTE_GATE 0
#define v_bytes v_pairs
#endif

#define CHUNK 64
#define VECTORS (CHUNK / LANES)
#define PARTS (16 / LANES)                            /* vectors to 4 quads */
#define PITCH (CHUNK + L3_OVERREACH)                  /* lanes in a row of transposed patches */
#define STAGE static TARGET __attribute__((noinline)) /* gets the registers to itself */

typedef uint32_t uvec __attribute__((vector_size(4 * LANES)));
typedef uint32_t quad __attribute__((vector_size(16)));
typedef int16_t vec16 __attribute__((vector_size(4 * LANES)));

L3_INLINE vec v_load(const void *from) {
    vec value;
    memcpy(&value, from, sizeof value);
    return value;
}

L3_INLINE vec v_all(int32_t value) { return (vec){0} + value; }
L3_INLINE vec v_add(vec a, vec b) { return (vec)((uvec)a + (uvec)b); }

L3_INLINE vec v_pair(const int16_t *pair) {
    int32_t value;
    memcpy(&value, pair, 4);
    return v_all(value);
}

/* Word `p` (two taps, or four in bytes) of the patch in lane `i` is at lanes[offsets[p] + i]. */
typedef struct {
    int32_t *lanes, *offsets, words;
} columns;

/* Neighbouring patches overlap, so only the words between one patch and the next need transposing. */
L3_FUNCTION void transpose(const int16_t *patches, int32_t stride, columns to) {
    const int32_t distinct = stride % 2 ? to.words : l3_min(stride / 2, to.words);
    const int32_t blocks = CHUNK + (to.words - 1) / distinct;
    for (int32_t p = 0, row = 0, ahead = 0; p < to.words; p++) {
        to.offsets[p] = row * PITCH + ahead;
        if (++row == distinct) row = 0, ahead++;
    }
    for (int32_t i = 0; i < blocks; i += LANES)
        for (int32_t p = 0; p < distinct; p += 4) {
            vec in[4];
            EACH (k, 4) in[k] = v_quads(patches + (i + k) * stride + 2 * p, 4 * stride);
            const vec a = v_low32(in[0], in[1]), b = v_low32(in[2], in[3]);
            const vec c = v_high32(in[0], in[1]), d = v_high32(in[2], in[3]);
            const vec out[4] = {v_low64(a, b), v_high64(a, b), v_low64(c, d), v_high64(c, d)};
            EACH (k, 4) memcpy(to.lanes + (p + k) * PITCH + i, &out[k], sizeof(vec));
        }
}

L3_FUNCTION void find_contexts(const l3_run *run, columns z, int32_t *contexts) {
    const l3_table *t = run->table;
    const l3_info *n = &t->info;
    const int16_t *weights = t->level_weights + 2 * run->view * t->pairs;
    const int16_t *tap_cases = t->tap_cases + 2 * run->view * t->pairs;
    const vec16 unsaturated = (vec16){0} + (int16_t)l3_min(n->saturated - 1, INT16_MAX);
    for (int32_t i = 0; i < CHUNK; i += 4 * LANES) {
        vec levels[4] = {{0}}, cases[4] = {{0}};
        for (int32_t p = 0; p < t->pairs; p++) {
            vec taps[4];
            EACH (v, 4) taps[v] = v_load(z.lanes + z.offsets[p] + i + v * LANES);
            EACH (v, 4) levels[v] = v_pairs(levels[v], taps[v], v_pair(weights + 2 * p));
            if (n->cases > 1 && tap_cases[2 * p] | tap_cases[2 * p + 1])
                EACH (v, 4)
                    cases[v] =
                        v_max16(cases[v], (vec)((vec16)taps[v] > unsaturated) & v_pair(tap_cases + 2 * p));
        }
        EACH (v, 4) cases[v] = v_max(cases[v] & 0xFFFF, cases[v] >> 16) * n->bands;
        for (int32_t edge = 0; edge < n->bands - 1; edge++)
            EACH (v, 4)
                cases[v] = v_where_greater(v_all(t->band_edges[edge]), levels[v], cases[v], cases[v] + 1);
        EACH (v, 4) memcpy(contexts + i + v * LANES, &cases[v], sizeof(vec));
    }
}

/* Adds to the sums of WIDE vectors of blocks one pair of their values times that of 4 rows of weights. */
L3_INLINE void accumulate(vec sums[4][WIDE], const int32_t *values, const int16_t *weights, size_t row_stride,
                          const int bytes) {
    vec pairs[WIDE];
    EACH (v, WIDE) pairs[v] = v_load(values + v * LANES);
    EACH (row, 4) {
        const vec weight = v_pair(weights + row * row_stride);
        EACH (v, WIDE) sums[row][v] = (bytes ? v_bytes : v_pairs)(sums[row][v], pairs[v], weight);
    }
}

/* Features, two to a lane, of the WIDE vectors of blocks from number `first`. */
L3_INLINE void find_features(const l3_run *run, const int16_t *weights, columns z, int32_t first,
                             const int32_t *shifts, vec *h, const int bytes) {
    const l3_table *t = run->table;
    const size_t words = (size_t)z.words;
    for (int32_t f = 0, row = run->view * t->info.features; f < t->info.features; f += 4, row += 4) {
        vec sums[4][WIDE];
        EACH (k, 4)
            EACH (v, WIDE) sums[k][v] = v_all(t->feature_bias[row + k]);
        for (size_t p = 0; p < words; p++)
            accumulate(sums, z.lanes + first + z.offsets[p], weights + 2 * p, 2 * words, bytes);
        weights += 8 * words;
        if (f + 4 > t->info.two_sided)
            EACH (k, 4)
                EACH (v, WIDE)
                    sums[k][v] = v_max(sums[k][v], v_all(f + k < t->info.two_sided ? INT32_MIN : 0));
        EACH (v, WIDE) {
            const vec shift = v_load(shifts + first + v * LANES), half = v_all(1) << shift >> 1;
            vec sizes[4];
            EACH (k, 4) sizes[k] = v_add(v_abs(sums[k][v]), half) >> shift;
            EACH (k, 2) h[(f / 2 + k) * WIDE + v] = v_pack(sizes[2 * k], sizes[2 * k + 1]);
        }
    }
}

STAGE void find_classes(const l3_run *run, const vec *h, const int32_t *noise, int32_t *classes) {
    const l3_info *n = &run->table->info;
    const size_t features = (size_t)n->features, row_stride = features + 2;
    const int16_t *scores = run->table->scores + (size_t)(run->view * n->classes) * row_stride;
    vec best[WIDE] = {{0}}, best_scores[WIDE];
    EACH (v, WIDE) best_scores[v] = v_all(INT32_MIN);
    for (int32_t first = 0; first < n->classes; first += 4, scores += 4 * row_stride) {
        vec sums[4][WIDE] = {{{0}}};
        if (noise) {
            accumulate(sums, noise, scores + features, row_stride, 0);
            EACH (k, 4)
                EACH (v, WIDE) sums[k][v] >>= n->noise_shift;
        } else {
            EACH (k, 4)
                EACH (v, WIDE)
                    sums[k][v] =
                        v_all(scores[k * row_stride + features] * run->table->noise[0] >> n->noise_shift);
        }
        for (size_t pair = 0; pair < features / 2; pair++)
            accumulate(sums, (const int32_t *)(h + pair * WIDE), scores + 2 * pair, row_stride, 0);
        EACH (k, 4)
            EACH (v, WIDE) {
                best[v] = v_where_greater(sums[k][v], best_scores[v], v_all(first + k), best[v]);
                best_scores[v] = v_max(sums[k][v], best_scores[v]);
            }
    }
    memcpy(classes, best, sizeof best);
}

/* In each quad, the totals of that quad of 4 vectors. */
L3_INLINE vec totals(const vec sums[4]) {
    const vec a = sums[0], b = sums[1], c = sums[2], d = sums[3];
    const vec ab = v_add(v_low32(a, b), v_high32(a, b)), cd = v_add(v_low32(c, d), v_high32(c, d));
    return v_add(v_low64(ab, cd), v_high64(ab, cd));
}

/* Scales the sums of one block, and stores them. Without a block of pixels, the quads share the taps. */
L3_INLINE void finish(vec sums[PARTS][4], const int32_t *gains, const int32_t *biases, int32_t shift,
                      int32_t *out, size_t row_stride, const int block) {
    vec pixels[PARTS];
    EACH (part, PARTS) pixels[part] = totals(sums[part]);
    if (block == 2) {
        const uvec gain = (uvec)v_repeat(gains), bias = (uvec)v_repeat(biases);
        EACH (part, PARTS) pixels[part] = (vec)((uvec)pixels[part] * gain + bias) >> shift;
        v_store_block(out, out + row_stride, pixels);
    } else {
        quad quads[4], gain, bias;
        memcpy(quads, pixels, sizeof quads);
        memcpy(&gain, gains, sizeof gain);
        memcpy(&bias, biases, sizeof bias);
        const quad sum = (quads[0] + quads[1] + quads[2] + quads[3]) * gain + bias;
        EACH (o, 4) out[o] = (int32_t)sum[o] >> shift;
    }
}

/* One group of outputs, ABREAST blocks at a time to hide the latency of their sums. The last three
 * arguments are constants, so each case gets a loop of its own. */
L3_INLINE void filter(const l3_run *run, const int32_t *contexts, const int32_t *classes, int32_t group,
                      const int outputs, const int block, const size_t size) {
    const l3_table *t = run->table;
    const l3_info *n = &t->info;
    const size_t step_bytes = 32 * size * (size_t)n->outputs, filter_bytes = step_bytes * (size_t)t->steps;
    const size_t period = (size_t)t->period_x, stride = period * (size_t)n->patch;
    const size_t row_stride = run->row_stride, count = (size_t)run->count;
    const size_t gain_stride = 4 * (size_t)t->groups;
    const int32_t choices = n->classes, *index = t->index + run->view * n->bands * n->cases * choices;
    const int32_t *gains = t->gains + 4 * group, *biases = t->biases + 4 * group, shift = n->shift;
    const char *filters = (const char *)t->weights + 128 * size * (size_t)group;
    const int16_t *patches = run->patches;
    int32_t *out = run->results + (size_t)(group * block) * row_stride;

    const char *chosen[CHUNK];
    ALONG (i, CHUNK) chosen[i] = filters + (size_t)index[contexts[i] * choices + classes[i]] * filter_bytes;

    for (size_t i = 0; i < count; i += ABREAST) {
        const char *const *weights = chosen + i;
        const int16_t *taps = patches + i * stride;
        vec sums[ABREAST][PARTS][4] = {{{{0}}}};
        for (size_t step = 0; step < filter_bytes; step += step_bytes, taps += block == 2 ? 8 : 32)
            EACH (b, ABREAST)
                EACH (part, PARTS) {
                    const int16_t *own = taps + b * stride;
                    const vec z = block == 2 ? v_repeat(own) : v_load(own + 2 * LANES * part);
                    EACH (o, outputs) {
                        const char *at = weights[b] + step + (32 * o + 2 * LANES * part) * size;
                        sums[b][part][o] =
                            v_quad_dot(sums[b][part][o], z, size == 1 ? v_widen(at) : v_load(at));
                    }
                }
        EACH (b, ABREAST) {
            const size_t row = (size_t)contexts[i + b] * gain_stride;
            finish(sums[b], gains + row, biases + row, shift, out + 4 * period * (i + b), row_stride, block);
        }
    }
}

L3_INLINE void filter_groups(const l3_run *run, const int32_t *contexts, const int32_t *classes,
                             const int block, const size_t size) {
    for (int32_t group = 0; group < run->table->groups; group++)
        switch (run->table->info.outputs - 4 * group) {
        case 1: filter(run, contexts, classes, group, 1, block, size); break;
        case 2: filter(run, contexts, classes, group, 2, block, size); break;
        case 3: filter(run, contexts, classes, group, 3, block, size); break;
        default: filter(run, contexts, classes, group, 4, block, size);
        }
}

L3_FUNCTION const int16_t *to_bytes(const int16_t *L3_RESTRICT values, int32_t count,
                                    uint8_t *L3_RESTRICT bytes) {
    for (int32_t i = 0; i < count; i++) bytes[i] = (uint8_t)values[i];
    return (const void *)bytes;
}

STAGE void classify(const l3_run *run, int32_t *contexts, int32_t *classes) {
    const l3_table *t = run->table;
    const l3_info *n = &t->info;
    const int many_contexts = n->bands * n->cases > 1, bytes = BYTE_GATE && t->byte_gate;
    const int32_t stride = t->period_x * n->patch, taps = 2 * t->pairs;
    const int16_t *weights = t->features + run->view * n->features * taps;
    vec *h = run->work;
    int32_t *lanes = (int32_t *)(h + n->features / 2 * VECTORS), shifts[CHUNK], noise[CHUNK];
    const columns z = {lanes, lanes + (t->pairs + 3) * PITCH, bytes ? taps / 4 : taps / 2};

    if (bytes) {
        uint8_t *copies = (uint8_t *)(z.offsets + t->pairs);
        weights = to_bytes(weights, n->features * taps, copies);
        transpose(to_bytes(run->patches, CHUNK * stride + taps, copies + n->features * taps), stride / 2, z);
    } else {
        transpose(run->patches, stride, z);
    }
    if (many_contexts) {
        find_contexts(run, z, contexts);
        for (int i = 0; i < CHUNK; i++)
            shifts[i] = t->feature_shifts[contexts[i]], noise[i] = t->noise[contexts[i]];
    } else {
        for (int i = 0; i < CHUNK; i++) shifts[i] = t->feature_shifts[0];
    }
    for (int32_t first = 0; first < run->count && n->classes > 1; first += WIDE * LANES) {
        if (bytes) find_features(run, weights, z, first, shifts, h, 1);
        else find_features(run, weights, z, first, shifts, h, 0);
        find_classes(run, h, many_contexts ? noise + first : NULL, classes + first);
    }
}

L3_FUNCTION void compute(const l3_run *run) {
    const l3_info *n = &run->table->info;
    int32_t contexts[CHUNK] = {0}, classes[CHUNK] = {0};
    for (int32_t i = 0; i < run->count && run->is_repeat; i++)
        contexts[i] = run->choices[i] >> L3_CLASS_BITS, classes[i] = run->choices[i] % (1 << L3_CLASS_BITS);
    if (n->bands * n->cases * n->classes > 1 && !run->is_repeat) classify(run, contexts, classes);
    for (int32_t i = 0; i < run->count && run->choices && !run->is_repeat; i++)
        run->choices[i] = (uint16_t)(contexts[i] << L3_CLASS_BITS | classes[i]);
    if (n->block == 2 && n->weight_bits > 8) filter_groups(run, contexts, classes, 2, 2);
    else if (n->block == 2) filter_groups(run, contexts, classes, 2, 1);
    else if (n->weight_bits > 8) filter_groups(run, contexts, classes, 1, 2);
    else filter_groups(run, contexts, classes, 1, 1);
}

#include "l3_neural.h"

const l3_kernel KERNEL = {CHUNK,       LANES,          feed,         compute,  to_luma_chroma,
                          diffuse,     add_correction, emit,         read_row, pack_yuv,
                          run_program, emit_filtered,  read_wide_row};
