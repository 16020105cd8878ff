/* Runs a neural filter's program, with one block in each 32-bit lane. All blocks of a phase share their
 * weights, so nothing is gathered. Every path compiles this same text. It defines `word` as a vector of
 * unsigned lanes, SUMS as the words that it sums at once for each of four outputs, and these operations,
 * which l3_words.h spells out in plain C. The portable path has its own `add_input` in place of the first
 * two.
 *
 *   w_pairs, w_bytes   add to each lane the products of its 2 signed halves, or of its 4 bytes
 *   w_halves           two words, saturated to 16 bits, as the halves of one
 *   w_quarters         four words, saturated to 0..127, as the bytes of one
 *   w_add_bytes        the sums of bytes, at most 127
 *   w_gate             the rounded products of signed halves, over 2^15
 *   w_sizes            the absolute values of signed halves, as unsigned ones
 *   w_root             the square root of a lane under 2^24, rounded down */

#ifdef LANES
#define WORD_LANES LANES
typedef float floats __attribute__((vector_size(4 * LANES)));
L3_INLINE word w_all(uint32_t value) { return (word){0} + value; }
L3_INLINE word w_right(word a, uint32_t shift) { return (word)((vec)a >> (vec)w_all(shift)); }
L3_INLINE word w_float_bits(word a) { return (word) __builtin_convertvector((vec)a, floats); }
L3_INLINE word w_clamp(word a, int32_t low, int32_t high) {
    return (word)v_where_greater((vec)a, v_all(high), v_all(high), v_max((vec)a, v_all(low)));
}
#else
#include "l3_words.h"
#endif

L3_INLINE word w_load(const uint32_t *from) { return *(const numbers *)from; }

L3_INLINE void w_store(uint32_t *to, word value) { *(numbers *)to = value; }

/* Eight steps for each octave by which a signal's size and the noise together exceed the noise. The bits of a
 * float are its logarithm, linear within each octave. */
L3_INLINE word log_steps(word size, uint32_t shift, word deviation) {
    return (w_float_bits((size << shift) + deviation) - (w_float_bits(deviation) - (1u << 19))) >> 20;
}

/* Turns the sums of four outputs into their planes. `at` is where those blocks lie in a plane at offset 0. */
L3_INLINE void store_group(const l3_stream *s, const int operation, word a, word b, word c, word d,
                           const uint32_t *shifts, uint32_t *at, const size_t *operands,
                           const size_t *results) {
    if (operation == L3_GATE) {
        w_store(at + results[0], w_gate(w_halves(a << shifts[0], b << shifts[1]), w_load(at + operands[0])));
        w_store(at + results[1], w_gate(w_halves(c << shifts[2], d << shifts[3]), w_load(at + operands[1])));
        return;
    }
    a = w_right(a, shifts[0]), b = w_right(b, shifts[1]), c = w_right(c, shifts[2]),
    d = w_right(d, shifts[3]);
    if (operation == L3_LINEAR) {
        w_store(at + results[0], w_halves(a, b)), w_store(at + results[1], w_halves(c, d));
    } else if (operation == L3_NOISE) {
        const word deviation = w_root(w_clamp(a, 0, 1 << 20) + s->neural.knee) * s->neural.root >> 8;
        w_store(at + results[0], w_clamp(deviation, 1, INT32_MAX));
    } else if (operation == L3_HIDDEN) {
        w_store(at + results[0], w_quarters(a, b, c, d));
    } else if (operation == L3_RESIDUAL) {
        w_store(at + results[0], w_add_bytes(w_quarters(a, b, c, d), w_load(at + operands[0])));
    } else {
        w_store(at + results[0], a), w_store(at + results[1], b);
        w_store(at + results[2], c), w_store(at + results[3], d);
    }
}

#ifndef HAS_ADD_INPUT
#define ACROSS EACH /* so that the sums stay in registers */

/* Adds one plane, times a word of weights for each of four outputs, to their sums. */
L3_INLINE void add_input(word sums[4][SUMS], const uint32_t *input, const uint32_t *weights,
                         const int in_bytes) {
    word x[SUMS];
    EACH (v, SUMS) x[v] = w_load(input + v * WORD_LANES);
    EACH (o, 4) {
        const word weight = w_all(weights[o]);
        EACH (v, SUMS)
            sums[o][v] = in_bytes ? w_bytes(sums[o][v], x[v], weight) : w_pairs(sums[o][v], x[v], weight);
    }
}
#else
#define ACROSS ALONG
#endif

/* A layer that copies or adds signals has mostly zeros for weights. */
L3_INLINE int is_unused(const uint32_t weights[4]) {
    uint64_t halves[2];
    memcpy(halves, weights, sizeof halves);
    return WORD_LANES > 1 && !(halves[0] | halves[1]);
}

/* A layer that sums its inputs, for one chunk. The operation is a constant, so each gets its own loops. */
L3_INLINE void sum_layer(const l3_stream *s, const int operation, const l3_layer *layer, const uint32_t *data,
                         const size_t *inputs) {
    const int in_bytes = operation == L3_HIDDEN || operation == L3_RESIDUAL || operation == L3_GATE;
    const size_t count = (size_t)layer->inputs, groups = (size_t)layer->groups;
    for (uint32_t *at = s->neural.planes, *end = at + L3_CHUNK; at < end; at += SUMS * WORD_LANES) {
        const size_t *operands = inputs + count, *results = operands + groups * l3_operands(operation);
        for (const uint32_t *own = data; own < data + 4 * groups * (2 + count); own += 4 * (2 + count)) {
            word sums[4][SUMS];
            EACH (o, 4) ACROSS(v, SUMS) sums[o][v] = w_all(own[o]);
            for (size_t i = 0; i < count; i++)
                if (in_bytes || !is_unused(own + 8 + 4 * i))
                    add_input(sums, at + inputs[i], own + 8 + 4 * i, in_bytes);
            /* Copies, which the compiler need not read again after every store. */
            uint32_t shifts[4];
            size_t from[2], to[4];
            EACH (o, 4) shifts[o] = own[4 + o];
            EACH (k, 2) from[k] = (size_t)k < l3_operands(operation) ? *operands++ : 0;
            EACH (k, 4) to[k] = (size_t)k < l3_results(operation) ? *results++ : 0;
            ACROSS(v, SUMS)
            store_group(s, operation, sums[0][v], sums[1][v], sums[2][v], sums[3][v], shifts,
                        at + v * WORD_LANES, from, to);
        }
    }
}

L3_FUNCTION void log_layer(const l3_stream *s, const l3_layer *layer, uint32_t shift, const size_t *reads) {
    const size_t groups = (size_t)layer->groups, *signals = reads + 1, *results = signals + 2 * groups;
    for (uint32_t *at = s->neural.planes, *end = at + L3_CHUNK; at < end; at += WORD_LANES) {
        const word noise = w_load(at + reads[0]);
        for (size_t group = 0; group < groups; group++) {
            const word a = w_sizes(w_load(at + signals[2 * group])),
                       b = w_sizes(w_load(at + signals[2 * group + 1]));
            w_store(at + results[group],
                    w_quarters(log_steps(a & 65535, shift, noise), log_steps(a >> 16, shift, noise),
                               log_steps(b & 65535, shift, noise), log_steps(b >> 16, shift, noise)));
        }
    }
}

L3_FUNCTION void run_layer(const l3_stream *s, const l3_layer *layer, const uint32_t *data,
                           const size_t *reads) {
    switch (layer->operation) {
    case L3_LINEAR: sum_layer(s, L3_LINEAR, layer, data, reads); break;
    case L3_NOISE: sum_layer(s, L3_NOISE, layer, data, reads); break;
    case L3_LOG: log_layer(s, layer, data[4], reads); break;
    case L3_HIDDEN: sum_layer(s, L3_HIDDEN, layer, data, reads); break;
    case L3_GATE: sum_layer(s, L3_GATE, layer, data, reads); break;
    case L3_OUTPUT: sum_layer(s, L3_OUTPUT, layer, data, reads); break;
    default: sum_layer(s, L3_RESIDUAL, layer, data, reads);
    }
}

/* Hands over a chunk of the last pass: lane 0 is block `first` of the results, and lanes lie `step` apart. */
L3_FUNCTION void deliver(const l3_stream *s, int32_t first, int32_t step) {
    const l3_table *t = s->table;
    const int32_t row = (s->next_block_row - s->grid.top) / 2, blocks = (s->right - s->left + 1) / 2;
    const int32_t skipped = l3_max(step - 1 - first, 0) / step, block = first + skipped * step;
    const int32_t count = l3_min(L3_CHUNK - skipped, (blocks - block + step - 1) / step);
    const size_t *image = s->neural.offsets + t->program->image;
    for (size_t k = 0; k < 4 * (size_t)t->info.outputs && count > 0; k++) {
        const uint32_t *from = s->neural.planes + image[k] + skipped;
        uint32_t *to = (uint32_t *)l3_slot(s, row) + k * l3_plane_pitch(s) + block;
        if (step == 1 && count == L3_CHUNK)
            for (size_t i = 0; i < L3_CHUNK; i += WORD_LANES) w_store(to + i, w_load(from + i));
        else
            for (size_t i = 0; i < (size_t)count; i++) to[i * (size_t)step] = from[i];
    }
    for (int32_t k = 0; k < 3 && t->info.passes; k++) {
        const uint32_t *strengths = s->neural.planes + s->neural.offsets[t->program->strengths];
        uint16_t *ranges = (uint16_t *)plane(s, row, INVERSE_RANGES, k);
        const int32_t start = block - (s->grid.left - s->left) / 2;
        uint16_t steps[L3_CHUNK], found[L3_CHUNK];
        for (size_t i = 0; i < L3_CHUNK; i++) steps[i] = strengths[i] >> 8 * k & 255;
        look_up(t->inverse_ranges + 256 * k, steps, L3_CHUNK, found);
        if (step == 1 && start >= 0 && count == L3_CHUNK)
            memcpy(ranges + start, found + skipped, sizeof found);
        else
            for (int32_t i = 0, at = start; i < count; i++, at += step)
                if (at >= 0) ranges[at] = found[skipped + i];
    }
}

/* Replaces the line buffer by its square roots. */
L3_FUNCTION void take_roots(const l3_stream *s) {
    const l3_info *n = &s->table->info;
    const int32_t most = 2 * (n->white_level - n->black_level);
    const uint32_t factor = l3_root_factor(n), lift = s->neural.lift;
    for (uint32_t *at = (void *)s->lines, *end = at + s->columns / 2; at < end; at += WORD_LANES) {
        const word left = w_right(w_load(at) << 16, 16) + lift, right = w_right(w_load(at), 16) + lift;
        w_store(at, w_root(w_clamp(left, 0, most) * factor) | w_root(w_clamp(right, 0, most) * factor) << 16);
    }
}

/* Whole rows enter and leave at once, and would wait for memory. So, between layers, a chunk's share of one
 * of the next two rows is fetched: of the image in the last pass, and of the frame before that. */
L3_INLINE void fetch_ahead(const l3_stream *s, int is_last_pass, size_t block, size_t row) {
    const size_t block_bytes = is_last_pass ? 2 * s->pixel_bytes : 4;
    const uintptr_t start =
        is_last_pass ? (uintptr_t)s->neural.image.data + row * s->neural.image.stride
                     : (uintptr_t)s->frame.data + ((size_t)s->next_row + 1 + row) * s->frame.stride;
    for (size_t i = 0; i < L3_CHUNK * block_bytes && s->frame.data; i += 64)
        prefetch((const void *)(start + block * block_bytes + i));
}

/* Takes the row that `feed` left in the line buffer. After every second one, each pass moves on a row. */
L3_FUNCTION void run_program(const l3_stream *s) {
    const l3_table *t = s->table;
    const int32_t phases = t->period_x / 2, reach = l3_program_reach(t);
    const int32_t fed = s->next_row - s->grid.top + 2 * reach, cells = (s->columns / 2 + phases - 1) / phases;
    const size_t first_ring = (size_t)t->program->chunks * L3_CHUNK; /* the planes before it do not move on */
    const l3_history *history = s->format.history;
    if (t->program->on_roots == L3_NARROW_ROOTS) take_roots(s);
    l3_store_mosaic(s, fed);
    if (history) history->load(s, fed);
    for (l3_pass pass = l3_first_pass(t); fed % 2 && pass.count; pass = l3_next_pass(t, pass)) {
        const int32_t lag = pass.layers->lag, row = fed / 2 - lag;
        const int32_t down = l3_wrap((s->grid.top + s->format.origin_y) / 2 + row - reach, t->period_y / 2);
        for (int32_t phase = 0; phase < phases && row >= lag; phase++) {
            const int32_t weights = down * phases + l3_wrap(phase - reach, phases);
            l3_find_planes(s, pass, row, phase);
            for (int32_t cell = 0; cell < cells; cell += L3_CHUNK) {
                const uint32_t *data = pass.data;
                size_t *reads = s->neural.offsets + pass.first_read;
                for (const l3_layer *layer = pass.layers; layer < pass.layers + pass.count; layer++) {
                    if (layer < pass.layers + 2)
                        fetch_ahead(s, lag == reach, (size_t)(cell * phases + phase * L3_CHUNK),
                                    (size_t)(layer - pass.layers));
                    run_layer(s, layer, data + (layer->phases > 1 ? (size_t)weights : 0) * l3_words(layer),
                              reads);
                    data += (size_t)layer->phases * l3_words(layer), reads += l3_reads(layer);
                }
                if (history) history->keep(s, lag, row, cell * phases + phase);
                if (lag == reach) deliver(s, cell * phases + phase - reach, phases);
                for (size_t *at = s->neural.offsets + pass.first_read; at < reads; at++)
                    *at += *at < first_ring ? 0 : L3_CHUNK;
            }
        }
    }
}

#include "l3_planes.h"
#include "l3_wide.h"
