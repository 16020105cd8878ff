/* Codes in and samples out. Plain C that each path compiles for its own processor, as L3_FUNCTION. */

#include "l3_input.h"
#include "l3_display.h"

L3_FUNCTION void feed(const l3_stream *s, const uint16_t *codes) {
    const l3_info *n = &s->table->info;
    const int32_t block = n->block, patch = n->patch, tile = n->tile_width, width = s->format.width;
    const int32_t first = s->left - (patch - block) / 2, length = SEGMENT - SEGMENT % s->table->period_x;
    const int32_t *sites =
        s->table->ceilings + l3_wrap(s->next_row + s->format.origin_y, n->tile_height) * tile;
    const int is_wide = l3_on_wide_roots(s->table); /* then the codes are roots, and have been clipped */
    /* Flipping the sign bit puts signed codes in unsigned order. */
    const uint16_t flip = s->format.signed_codes && !is_wide ? 0x8000 : 0;
    const uint16_t floor = (uint16_t)(flip ? flip - n->margin : 0), pivot = (uint16_t)(n->pivot + flip);
    uint16_t ceilings[SEGMENT], z[SEGMENT];
    int16_t *line = s->lines + s->slid + (s->table->program ? 0 : (patch - 1) * block);

    for (int32_t i = 0; i < tile; i++)
        ceilings[i] =
            is_wide ? 65535
                    : (uint16_t)l3_min(sites[l3_wrap(first + s->format.origin_x + i, tile)] + flip, 65535);
    repeat(ceilings, tile, length);

    for (int32_t x = first; x < first + s->columns; x += length) {
        const int32_t count = l3_min(length, first + s->columns - x);
        const uint16_t *source;
        uint16_t padded[SEGMENT];
        if (x >= 0 && x + count <= width) {
            source = codes + x;
        } else {
            const int32_t before = l3_min(l3_max(-x, 0), count),
                          after = l3_max(l3_min(width - x, count), before);
            for (int32_t i = 0; i < before; i++) padded[i] = codes[l3_inside(x + i, width, tile, is_wide)];
            for (int32_t i = before; i < after; i++) padded[i] = codes[x + i];
            for (int32_t i = after; i < count; i++) padded[i] = codes[l3_inside(x + i, width, tile, is_wide)];
            source = padded;
        }
        uint16_t *clipped = s->table->program ? (uint16_t *)s->lines + (x - first) : z;
        for (int32_t i = 0; i < count; i++) {
            uint16_t code = source[i] ^ flip;
            code = code > floor ? code : floor;
            clipped[i] = (uint16_t)((code < ceilings[i] ? code : ceilings[i]) - pivot);
        }
        if (s->table->program) continue;
        if (block == 2)
            for (int32_t i = 0; i < count; i += 2, line += 2 * patch) memcpy(line, z + i, 4);
        else
            for (int32_t i = 0; i < count; i++, line += patch) memcpy(line, z + i, 2);
    }
}

/* Spreads groups of 4 samples to their pixels. A last group of under 4 is copied whole where the next
 * pixel will cover its excess, so groups must come last to first. */
L3_FUNCTION void spread(const void *samples, size_t size, int32_t count, int32_t outputs, int32_t group,
                        int32_t pixels_left, void *out) {
    const int32_t used = l3_min(outputs - 4 * group, 4);
    const int32_t whole = l3_max(l3_min(count, pixels_left - (4 - used + outputs - 1) / outputs), 0);
    const unsigned char *from = samples;
    unsigned char *to = (unsigned char *)out + 4 * size * (size_t)group;
    const size_t step = size * (size_t)outputs;
    for (size_t i = 0; i < (size_t)whole; i++) memcpy(to + i * step, from + i * 4 * size, 4 * size);
    for (size_t i = (size_t)whole; i < (size_t)count; i++)
        for (size_t k = 0; k < (size_t)used; k++)
            memcpy(to + i * step + k * size, from + (i * 4 + k) * size, size);
}

L3_FUNCTION void emit_uint16(const int32_t *results, int32_t outputs, int32_t group, int32_t pixels,
                             uint16_t *out) {
    uint16_t samples[4 * SEGMENT];
    int32_t x = 0;
#ifdef LANES
    /* Three outputs go straight to the image, while there is room for a store's last quarter to spill. */
    for (; outputs == 3 && x + LANES <= pixels; x += LANES / 2) v_store_three(out + 3 * x, results + 4 * x);
#endif
    for (; x < pixels; x += SEGMENT) {
        const int32_t count = l3_min(SEGMENT, pixels - x), *from = results + 4 * x;
        for (int32_t i = 0; i < 4 * count; i++) samples[i] = l3_saturate(from[i]);
        spread(samples, 2, count, outputs, group, pixels - x, out + x * outputs);
    }
}

/* A remosaic's results are codes for an ISP, which takes none above white. */
L3_FUNCTION void emit_codes(const l3_info *n, const int32_t *results, int32_t pixels, uint16_t *out) {
    const int32_t white = n->white_level;
    if (n->outputs == 1)
        for (int32_t x = 0; x < pixels; x++) out[x] = (uint16_t)l3_min(l3_max(results[4 * x], 0), white);
    else
        for (int32_t i = 0; i < 2 * pixels; i++)
            out[i] = (uint16_t)l3_min(l3_max(results[i / 2 * 4 + i % 2], 0), white);
}

/* A wide filter's results have their 8 more bits already. */
L3_INLINE void emit_plane(const l3_stream *s, const int32_t *L3_RESTRICT results, const size_t step,
                          int32_t pixels, uint32_t *L3_RESTRICT out) {
    const int32_t shift = l3_on_wide_roots(s->table) ? 0 : 8, most = INT32_MAX >> shift;
    for (size_t x = 0; x < (size_t)pixels; x++)
        out[x] = (uint32_t)l3_min(l3_max(results[step * x], -most), most) << shift;
}

#ifndef L3_NO_FLOAT
L3_FUNCTION void emit_float32(const l3_table *t, const int32_t *results, int32_t group, int32_t pixels,
                              float *out) {
    const l3_info *n = &t->info;
    float samples[4 * SEGMENT], scale, offset;
    memcpy(&scale, &n->scale_bits, 4);
    memcpy(&offset, &n->offset_bits, 4);
    if (l3_on_wide_roots(t)) scale *= 256;
    for (int32_t x = 0; x < pixels; x += SEGMENT) {
        const int32_t count = l3_min(SEGMENT, pixels - x), *from = results + 4 * x;
        for (int32_t i = 0; i < 4 * count; i++) samples[i] = (float)from[i] / scale - offset;
        spread(samples, 4, count, n->outputs, group, pixels - x, out + x * n->outputs);
    }
}
#endif

L3_FUNCTION void emit(const l3_stream *s, const int32_t *results, size_t group_stride, int32_t pixels,
                      void *out) {
    const l3_info *n = &s->table->info;
    if (s->format.samples == L3_PLANES32) {
        for (size_t o = 0; o < (size_t)n->outputs; o++)
            emit_plane(s, results + o / 4 * group_stride + o % 4, 4, pixels,
                       (uint32_t *)out + o * (size_t)s->region.width);
        return;
    }
    if (l3_is_srgb(s->format.samples)) {
        emit_srgb8(s, results, group_stride, pixels, out);
        return;
    }
    if (s->format.samples == L3_UINT16 && s->table->is_remosaic) {
        emit_codes(n, results, pixels, out);
        return;
    }
    for (int32_t group = s->table->groups - 1; group >= 0; group--) {
        const int32_t *from = results + (size_t)group * group_stride;
        if (s->format.samples == L3_UINT16) emit_uint16(from, n->outputs, group, pixels, out);
#ifndef L3_NO_FLOAT
        else emit_float32(s->table, from, group, pixels, out);
#endif
    }
}
