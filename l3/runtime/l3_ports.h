/* Between a temporal filter's planes and the pictures of its history. Plain C that each path compiles. For
 * each channel, one plane holds a block's upper pixels and one its lower; the gate's note has a byte a pixel.
 */
#include "l3_history.h"

enum { HISTORY_PORT, MEMORY_PORT, STATE_PORT, NEXT_MEMORY_PORT };

/* `pixels` has a pair of them every `step` numbers. */
L3_INLINE void pixels_to_planes(const int16_t *L3_RESTRICT pixels, size_t step, int32_t count,
                                int32_t pedestal, uint32_t *const planes[], int32_t lower,
                                const int32_t depth) {
    for (int32_t c = 0; c < depth - 1; c++) {
        uint32_t *L3_RESTRICT to = planes[c];
        ALONG (i, count) {
            const int16_t *pair = pixels + i * step + c;
            to[i] = (uint16_t)(pair[0] - pedestal) | (uint32_t)(uint16_t)(pair[depth] - pedestal) << 16;
        }
    }
    uint32_t *L3_RESTRICT notes = planes[depth - 1];
    ALONG (i, count) {
        const int16_t *pair = pixels + i * step + depth - 1;
        const uint32_t two = (uint32_t)(pair[0] >> 8 & 127) | (uint32_t)(pair[depth] & 127 << 8);
        notes[i] = lower ? notes[i] | two << 16 : two;
    }
}

/* Moves the history under row `fed` of the line buffer into its planes. It is padded as the mosaic is. */
L3_FUNCTION void load_history(const l3_stream *s, int32_t fed) {
    const l3_table *t = s->table;
    const l3_history *h = s->format.history;
    if (!h || !l3_remembered(t) || !h->frames) return; /* the planes hold zeros */
    const int32_t width = s->format.width, depth = h->layout.depth, phases = t->period_x / 2;
    const int32_t mirrors = l3_on_wide_roots(t), pedestal = mirrors ? 0 : L3_PEDESTAL;
    const int32_t y = l3_inside(s->next_row, s->format.height, t->info.tile_height, mirrors);
    const int16_t *row = h->moved + (size_t)y * (size_t)width * (size_t)depth;
    const struct l3_port *ports = t->extension->ports;
    for (int32_t phase = 0; phase < phases; phase++) {
        uint32_t *planes[L3_MAX_DEPTH];
        for (int32_t k = HISTORY_PORT; k <= MEMORY_PORT; k++)
            l3_find_planes(s, (l3_pass){NULL, 0, NULL, 0, (size_t)ports[k].read, (size_t)ports[k].planes},
                           fed / 2, phase);
        for (int32_t c = 0; c < depth; c++) {
            const int32_t read =
                c < depth - 1 ? ports[HISTORY_PORT].read + 2 * c + fed % 2 : ports[MEMORY_PORT].read;
            planes[c] = s->neural.planes + s->neural.offsets[read];
        }
        const int32_t first = s->left - 2 * l3_program_reach(t), end = first + s->columns, step = 2 * phases;
        for (int32_t x = first + 2 * phase, count; x < end; x += count * step) {
            int16_t edge[2 * L3_MAX_DEPTH];
            const int is_inside = x >= 0 && x + 1 < width;
            count = is_inside ? (l3_min(end, width - 1) - x + step - 1) / step : 1;
            for (int32_t k = 0; k < 2 && !is_inside; k++) {
                const int32_t own = l3_inside(x + k, width, t->info.tile_width, mirrors);
                memcpy(edge + k * depth, row + (size_t)own * depth, 2 * (size_t)depth);
            }
            const int16_t *from = is_inside ? row + (size_t)x * depth : edge;
            if (depth == 4 && phases == 1) pixels_to_planes(from, 8, count, pedestal, planes, fed % 2, 4);
            else pixels_to_planes(from, (size_t)(step * depth), count, pedestal, planes, fed % 2, depth);
            for (int32_t c = 0; c < depth; c++) planes[c] += count;
        }
    }
}

L3_INLINE void planes_to_pixels(const uint32_t *const planes[], int32_t first, int32_t end, int32_t pedestal,
                                int32_t lower, int16_t *L3_RESTRICT pixels, size_t step,
                                const int32_t depth) {
    const int32_t count = end - first;
    ALONG (i, count)
        EACH (k, 2) {
            int16_t *pixel = pixels + i * step + k * depth;
            for (int32_t c = 0; c < depth - 1; c++) {
                const int16_t signal = (int16_t)(planes[c][first + i] >> 16 * k);
                pixel[c] = (int16_t)l3_min(l3_max(signal + pedestal, 0), INT16_MAX);
            }
            pixel[depth - 1] =
                (int16_t)((planes[depth - 1][first + i] >> (16 * lower + 8 * k) & 127) << 8 | 128);
        }
}

/* The same for three channels of roots, in whole words, which compilers do well. */
L3_INLINE void roots_to_pixels(const uint32_t *const planes[4], int32_t first, int32_t end, int32_t lower,
                               int16_t *L3_RESTRICT pixels) {
    uint32_t words[4 * L3_CHUNK];
    const int32_t count = end - first;
    ALONG (i, count) {
        uint32_t own[4];
        EACH (c, 3) {
            const uint32_t signs = planes[c][first + i] & 0x80008000;
            own[c] = planes[c][first + i] & ~(signs | (signs - (signs >> 15)));
        }
        const uint32_t notes = planes[3][first + i] >> 16 * lower;
        words[4 * i] = (own[0] & 65535) | own[1] << 16, words[4 * i + 2] = own[0] >> 16 | (own[1] & ~65535u);
        words[4 * i + 1] = (own[2] & 65535) | (notes & 127) << 24 | 128 << 16;
        words[4 * i + 3] = own[2] >> 16 | (notes & 127 << 8) << 16 | 128 << 16;
    }
    memcpy(pixels, words, 16 * (size_t)count);
}

/* Keeps the state of a chunk, if this pass made it. `row` counts the blocks that were fed, and `block` those
 * of the line buffer; lanes lie a period of the tile apart. */
L3_FUNCTION void keep_state(const l3_stream *s, int32_t lag, int32_t row, int32_t block) {
    const l3_table *t = s->table;
    const l3_history *h = s->format.history;
    if (!h || !l3_remembered(t) || lag != t->extension->ports[STATE_PORT].lag) return;
    const struct l3_port *ports = t->extension->ports;
    const int32_t depth = h->layout.depth, step = t->period_x, reach = l3_program_reach(t);
    const int32_t x = s->left + 2 * (block - reach), left = s->region.x, right = left + s->region.width;
    const int32_t pedestal = l3_on_wide_roots(t) ? 0 : L3_PEDESTAL;
    for (int32_t lower = 0; lower < 2; lower++) {
        const int32_t y = s->grid.top + 2 * (row - reach) + lower;
        if (y < s->region.y || y >= s->region.y + s->region.height) continue;
        int16_t *pixels = h->state + (size_t)y * (size_t)s->format.width * (size_t)depth;
        const uint32_t *planes[L3_MAX_DEPTH];
        for (int32_t c = 0; c < depth; c++) {
            const int32_t read =
                c < depth - 1 ? ports[STATE_PORT].read + 2 * c + lower : ports[NEXT_MEMORY_PORT].read;
            planes[c] = s->neural.planes + s->neural.offsets[read];
        }
        for (int32_t lane = 0, end, at; lane < L3_CHUNK && (at = x + lane * step) < right; lane = end) {
            const int is_inside = at >= left && at + 1 < right;
            int16_t edge[2 * L3_MAX_DEPTH], *to = is_inside ? pixels + (size_t)at * depth : edge;
            end = is_inside ? l3_min(lane + (right - 1 - at + step - 1) / step, L3_CHUNK) : lane + 1;
            if (depth == 4 && step == 2 && !pedestal) roots_to_pixels(planes, lane, end, lower, to);
            else planes_to_pixels(planes, lane, end, pedestal, lower, to, (size_t)(step * depth), depth);
            for (int32_t k = 0; k < 2 && !is_inside; k++)
                if (left <= at + k && at + k < right)
                    memcpy(pixels + (size_t)(at + k) * depth, edge + k * depth, 2 * (size_t)depth);
        }
    }
}
