/* Smoothing that stops at edges. Plain C that each path compiles for its own processor.
 *
 * A row of blocks waits in a ring while it passes through the strides. Each set has a plane for its log luma
 * and one for each chroma. Loops cover whole runs, which is what compilers vectorise; the blocks that this
 * adds beyond a row's end exchange nothing with the real ones. */

enum { BEFORE, AFTER, INVERSE_RANGES }; /* sets: before and after the pass down, and three more planes */

/* SPAN blocks enter or leave at a time. Compilers find no good way to a product's middle bits by themselves.
 */
#ifdef LANES
#define SPAN L3_RUN
#define prefetch(address) __builtin_prefetch(address, 0, 2) /* to the second cache */
typedef uint32_t numbers __attribute__((vector_size(4 * LANES), aligned(4), may_alias));
L3_INLINE numbers product(numbers a, numbers b) { return (numbers)v_product((vec)a, (vec)b); }
L3_INLINE numbers doubled(const uint32_t *quads, size_t i) {
    return (numbers)v_doubled(quads + i * LANES / 8 * 4);
}
#else
#define SPAN 8
#define prefetch(address) (void)(address)
typedef uint32_t numbers;
L3_INLINE numbers product(numbers a, numbers b) { return (numbers)((int64_t)(int32_t)a * (int32_t)b >> 16); }
L3_INLINE numbers doubled(const uint32_t *quads, size_t i) { return quads[i / 8 * 4 + i % 4]; }
#endif
#define NUMBERS (4 * SPAN / sizeof(numbers)) /* to a span */

#define MAX_RESULT 131071
#define MAX_LUMINANCE 1048575
#define MAX_DIFFERENCE 4194304
#define MAX_CHROMA 16383

/* A row as it entered. Without a ring of results, this is made again when the row leaves. */
L3_INLINE int16_t *first_planes(const l3_stream *s, int32_t row) {
    const int32_t slot = s->holds_rows ? row & l3_reach(s->table) : 0;
    return s->grid.firsts + (size_t)(slot * s->table->info.outputs) * s->grid.pitch;
}

L3_INLINE int16_t *plane(const l3_stream *s, int32_t row, int32_t set, int32_t number) {
    const int32_t outputs = s->table->info.outputs, slot = row & l3_reach(s->table);
    return s->grid.planes + (size_t)(slot * (2 * outputs + 3) + set * outputs + number) * s->grid.pitch;
}

L3_INLINE int32_t within(int32_t value, int32_t limit) { return l3_min(l3_max(value, -limit), limit); }
L3_INLINE uint16_t step_of(int16_t log_luma) { return (uint16_t)log_luma >> 7 & 255; }

L3_INLINE int32_t luminance_of(int32_t log_luma) {
    return (((2048 + (log_luma & 2047)) << (log_luma >> 11 & 15)) + 64) >> 7;
}

#if defined(LANES) || (defined(HAS_VECTORS) && !defined(L3_NO_FLOAT))
/* The bits of a float are its logarithm, linear within each octave. Both are exact in a vector's floats. */
L3_INLINE int16_t log_luma_of(int32_t luminance) {
    const union {
        float value;
        int32_t bits;
    } number = {(float)luminance};
    return (int16_t)((number.bits >> 12) - (127 + 4) * 2048);
}

L3_INLINE int32_t reciprocal(int32_t luminance) { return (int32_t)(268435456.0 / luminance); }
#else
L3_INLINE int16_t log_luma_of(int32_t luminance) {
    int32_t octave = (luminance >= 16 << 8) * 8;
    octave += (luminance >> octave >= 16 << 4) * 4;
    octave += (luminance >> octave >= 16 << 2) * 2;
    octave += luminance >> octave >= 16 << 1;
    return (int16_t)((octave - 1) * 2048 + (luminance << 7 >> octave));
}

L3_INLINE int32_t reciprocal(int32_t luminance) { return 268435456 / luminance; }
#endif

/* Multiplies a span of each output by one row of a matrix. */
L3_INLINE void mix(const int32_t *L3_RESTRICT spans, int32_t outputs, const int32_t *factors, int32_t bias,
                   int32_t *L3_RESTRICT out) {
    const numbers zeros = {0};
    for (size_t i = 0; i < NUMBERS; i++) {
        numbers sum = zeros + (uint32_t)bias;
        for (size_t k = 0; k < (size_t)outputs; k++)
            sum += product(((const numbers *)spans)[k * NUMBERS + i], zeros + (uint32_t)factors[k]);
        ((numbers *)out)[i] = sum;
    }
}

L3_INLINE void multiply(int32_t *span, const int32_t *factors) {
    for (size_t i = 0; i < NUMBERS; i++)
        ((numbers *)span)[i] = product(((numbers *)span)[i], ((const numbers *)factors)[i]);
}

/* Four times each block's mean, as a span for each of four outputs. */
L3_INLINE void sum_blocks(const int32_t *top, size_t row_stride, int32_t block, int32_t *L3_RESTRICT spans) {
    int32_t columns[8 * SPAN], quads[4 * SPAN];
    if (block == 2) {
        ALONG (i, 8 * SPAN) columns[i] = within(top[i], MAX_RESULT) + within(top[row_stride + i], MAX_RESULT);
        ALONG (i, SPAN)
            EACH (o, 4) quads[4 * i + o] = columns[8 * i + o] + columns[8 * i + 4 + o];
    } else {
        ALONG (i, 4 * SPAN) quads[i] = 4 * within(top[i], MAX_RESULT);
    }
    to_planes(quads, SPAN, spans, SPAN);
}

/* The same for one output of a neural filter. */
L3_INLINE void sum_planes(const int32_t *L3_RESTRICT planes, size_t pitch, int32_t *L3_RESTRICT span) {
    for (size_t i = 0; i < SPAN; i++)
        span[i] = within(planes[i], MAX_RESULT) + within(planes[pitch + i], MAX_RESULT) +
                  within(planes[2 * pitch + i], MAX_RESULT) + within(planes[3 * pitch + i], MAX_RESULT);
}

/* From results to their log luma and chroma, and for a table that is entering to their inverse ranges. */
L3_FUNCTION void to_luma_chroma(const l3_stream *s, l3_blocks blocks, int is_entering) {
    const l3_table *t = s->table;
    const int32_t outputs = t->info.outputs, block = t->info.block, darkest = t->info.darkest;
    const size_t pitch = s->grid.pitch;
    int32_t *spans = s->grid.spans, values[SPAN], reciprocals[SPAN];
    for (int32_t x = 0; x < blocks.count; x += SPAN) {
        int16_t *L3_RESTRICT first = first_planes(s, blocks.row) + blocks.first + x;
        uint16_t steps[SPAN];
        for (size_t o = 0; o < (size_t)outputs && t->program; o++)
            sum_planes(blocks.results + 4 * o * l3_plane_pitch(s) + x, l3_plane_pitch(s), spans + SPAN * o);
        for (int32_t group = 0; group < t->groups && !t->program; group++)
            sum_blocks(blocks.results + (size_t)(group * block) * s->row_stride + 4 * block * x,
                       s->row_stride, block, spans + 4 * SPAN * group);
        mix(spans, outputs, t->axes, t->axis_biases[0], values);
        ALONG (i, SPAN) values[i] = l3_min(l3_max(values[i], darkest), MAX_LUMINANCE);
        ALONG (i, SPAN) reciprocals[i] = reciprocal(values[i]);
        ALONG (i, SPAN) steps[i] = step_of(first[i] = log_luma_of(values[i]));
        for (int32_t k = 1; k < outputs; k++) {
            mix(spans, outputs, t->axes + k * outputs, t->axis_biases[k], values);
            first += pitch;
            ALONG (i, SPAN) values[i] = within(values[i], MAX_DIFFERENCE);
            multiply(values, reciprocals);
            ALONG (i, SPAN) first[i] = (int16_t)within(values[i], MAX_CHROMA);
        }
        for (int32_t k = 0; k < 3 && is_entering && !t->program; k++) /* a neural filter has set its own */
            look_up(t->inverse_ranges + 256 * k, steps, SPAN,
                    (uint16_t *)plane(s, blocks.row, INVERSE_RANGES, k) + blocks.first + x);
    }
}

#include "l3_diffuse.h"

/* Adds a span of changes for each of four outputs to the pixels of `count` blocks. */
L3_INLINE void change_blocks(const int32_t *changes, int32_t count, int32_t block, int32_t *results,
                             size_t row_stride) {
    uint32_t quads[4 * SPAN];
    numbers *top = (numbers *)results, *bottom = (numbers *)(results + row_stride);
    ALONG (i, SPAN)
        EACH (o, 4) quads[4 * i + o] = (uint32_t)(changes[o * SPAN + i] >> 4);
    if (count < SPAN) memset(quads + 4 * count, 0, 16 * (size_t)(SPAN - count));
    if (block == 1)
        for (size_t i = 0; i < 4 * NUMBERS; i++) top[i] += ((numbers *)quads)[i];
    else
        for (size_t eighth = 0; eighth < NUMBERS; eighth++)
            EACH (k, 8) {
                const size_t i = 8 * eighth + (size_t)k;
                const numbers change = doubled(quads, i);
                top[i] += change, bottom[i] += change;
            }
}

/* The same for one output of a neural filter. */
L3_INLINE void change_planes(int32_t *changes, int32_t count, int32_t *planes, size_t pitch) {
    ALONG (i, SPAN) changes[i] = i < count ? changes[i] >> 4 : 0;
    for (size_t k = 0; k < 4; k++)
        for (size_t i = 0; i < NUMBERS; i++) ((numbers *)(planes + k * pitch))[i] += ((numbers *)changes)[i];
}

/* What a row left in its rings has long since fallen out of the caches near a core. */
L3_INLINE void prefetch_span(const l3_stream *s, l3_blocks blocks, int32_t x) {
    const int32_t block = s->table->info.block;
    const int16_t *first = first_planes(s, blocks.row) + blocks.first + x;
    for (size_t k = 0; k < (size_t)s->table->info.outputs; k++) prefetch(first + k * s->grid.pitch);
    for (size_t k = 0; k < 4 * (size_t)s->table->info.outputs && s->table->program; k++)
        EACH (line, SPAN / 16) prefetch(blocks.results + k * l3_plane_pitch(s) + x + 16 * line);
    for (size_t y = 0; y < (size_t)block && !s->table->program; y++)
        EACH (line, SPAN / 2) prefetch(blocks.results + y * s->row_stride + 4 * block * x + 16 * line);
}

/* From smoothed log luma and chroma back to results. */
L3_FUNCTION void add_correction(const l3_stream *s, l3_blocks blocks) {
    const l3_table *t = s->table;
    const int32_t outputs = t->info.outputs, block = t->info.block;
    int32_t before[SPAN], after[SPAN], kept[SPAN], was[SPAN], changes[4 * SPAN] = {0};
    uint16_t steps[SPAN], gains[SPAN];
    for (int32_t x = 0; x < blocks.count; x += SPAN) {
        const int16_t *first = first_planes(s, blocks.row) + blocks.first + x;
        const int16_t *last = plane(s, blocks.row, AFTER, 0) + blocks.first + x;
        int32_t *L3_RESTRICT rises = s->grid.spans;
        ALONG (i, SPAN)
            before[i] = luminance_of(first[i]), after[i] = luminance_of(last[i]), steps[i] = step_of(last[i]);
        ALONG (i, SPAN) rises[i] = after[i] - before[i];
        for (int32_t k = 1; k < outputs; k++) {
            first += s->grid.pitch, last += s->grid.pitch;
            look_up(t->chroma_gains + 256 * (k - 1), steps, SPAN, gains);
            ALONG (i, SPAN) kept[i] = 16 * (((last[i] * gains[i] >> 14) + 1) >> 1), was[i] = 16 * first[i];
            multiply(kept, after), multiply(was, before);
            ALONG (i, SPAN) rises[k * SPAN + i] = kept[i] - was[i];
        }
        prefetch_span(s, blocks, x + 2 * SPAN);
        for (int32_t o = 0; o < outputs; o++) {
            mix(rises, outputs, t->inverse + o * outputs, 8, changes + o % 4 * SPAN);
            if (t->program)
                change_planes(changes + o % 4 * SPAN, blocks.count - x,
                              blocks.results + 4 * (size_t)o * l3_plane_pitch(s) + x, l3_plane_pitch(s));
            else if (o % 4 == 3 || o == outputs - 1)
                change_blocks(changes, blocks.count - x, block,
                              blocks.results + (size_t)(o / 4 * block) * s->row_stride + 4 * block * x,
                              s->row_stride);
        }
    }
}
