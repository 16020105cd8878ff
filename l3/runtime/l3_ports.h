/* Between a temporal filter's planes and the pictures of its history. Plain C that each path compiles. For
 * each channel, one plane holds a block's upper pixels and one its lower; the gate's note has a byte a pixel.
 */

enum { HISTORY_PORT, MEMORY_PORT, STATE_PORT, NEXT_MEMORY_PORT };

#ifdef __GNUC__
typedef int16_t __attribute__((may_alias)) half; /* of a plane's word */
#else
typedef int16_t half;
#endif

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

/* The same for three channels and pixels that lie side by side, in one loop, which compilers do well. */
L3_FUNCTION void split_pixels(const int16_t *L3_RESTRICT pixels, size_t count, int16_t pedestal,
                              half *L3_RESTRICT a, half *L3_RESTRICT b, half *L3_RESTRICT c,
                              half *L3_RESTRICT notes) {
    for (size_t i = 0; i < 2 * count; i++) {
        a[i] = (int16_t)(pixels[4 * i] - pedestal), b[i] = (int16_t)(pixels[4 * i + 1] - pedestal);
        c[i] = (int16_t)(pixels[4 * i + 2] - pedestal), notes[i] = pixels[4 * i + 3];
    }
}

L3_FUNCTION void four_to_planes(const int16_t *pixels, int32_t count, int32_t pedestal,
                                uint32_t *const planes[4], int32_t lower) {
    uint32_t pairs[4 * L3_CHUNK];
    for (size_t first = 0; first < (size_t)count; first += 4 * L3_CHUNK) {
        const size_t some = (size_t)l3_min(count - (int32_t)first, 4 * L3_CHUNK);
        uint32_t *L3_RESTRICT notes = planes[3] + first;
        split_pixels(pixels + 8 * first, some, (int16_t)pedestal, (half *)(planes[0] + first),
                     (half *)(planes[1] + first), (half *)(planes[2] + first), (half *)pairs);
        for (size_t i = 0; i < some; i++) {
            const uint32_t two = (pairs[i] >> 8 & 127) | (pairs[i] >> 16 & 127 << 8);
            notes[i] = lower ? notes[i] | two << 16 : two;
        }
    }
}

/* Row `y` of the past picture, moved onto this frame. The scratch holds one row of squares. */
L3_FUNCTION const int16_t *moved_row(const l3_stream *s, int32_t y) {
    const l3_history *h = s->format.history;
    struct l3_moved *moved = s->neural.moved;
    const int32_t top = y - y % L3_SQUARE;
    if (moved->end != top + L3_SQUARE)
        warp(&h->layout, h->past, h->vectors, top, l3_first_read(s), l3_end_read(s), moved->pixels);
    moved->end = top + L3_SQUARE;
    return moved->pixels + (size_t)(y - top) * (size_t)h->layout.width * (size_t)h->layout.depth;
}

/* Moves the history under row `fed` of the line buffer into its planes. It is padded as the mosaic is. */
L3_FUNCTION void load_history(const l3_stream *s, int32_t fed) {
    const l3_table *t = s->table;
    const l3_history *h = s->format.history;
    if (!h->frames) return; /* the planes hold zeros */
    const int32_t width = s->format.width, depth = h->layout.depth, phases = t->period_x / 2;
    const int32_t mirrors = l3_on_wide_roots(t), pedestal = mirrors ? 0 : L3_PEDESTAL;
    const int32_t y = l3_inside(s->next_row, s->format.height, t->info.tile_height, mirrors);
    const int16_t *row = moved_row(s, y);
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
            if (depth == 4 && phases == 1) four_to_planes(from, count, pedestal, planes, fed % 2);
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

L3_INLINE int16_t to_number(int16_t signal, int16_t pedestal) {
    const int16_t low = (int16_t)-pedestal, high = (int16_t)(INT16_MAX - pedestal),
                  kept = signal > low ? signal : low;
    return (int16_t)((kept < high ? kept : high) + pedestal);
}

L3_FUNCTION void planes_to_four(const uint32_t *const planes[4], int32_t first, int32_t end, int16_t pedestal,
                                int32_t lower, int16_t *L3_RESTRICT pixels) {
    uint32_t pairs[4][L3_CHUNK], words[4 * L3_CHUNK];
    EACH (c, 3)
        ALONG (i, 2 * L3_CHUNK) ((half *)pairs[c])[i] = to_number(((const half *)planes[c])[i], pedestal);
    ALONG (i, L3_CHUNK) {
        const uint32_t notes = planes[3][i] >> 16 * lower;
        pairs[3][i] = (notes & 127) << 8 | (notes & 127 << 8) << 16 | 0x00800080;
    }
    for (size_t i = 0; i < 2 * L3_CHUNK; i++) {
        const uint32_t low = (uint16_t)((half *)pairs[0])[i] | (uint32_t)(uint16_t)((half *)pairs[1])[i]
                                                                   << 16;
        const uint32_t high = (uint16_t)((half *)pairs[2])[i] | (uint32_t)(uint16_t)((half *)pairs[3])[i]
                                                                    << 16;
        words[2 * i] = low, words[2 * i + 1] = high;
    }
    if (end - first == L3_CHUNK) memcpy(pixels, words, sizeof words); /* much quicker for a known size */
    else memcpy(pixels, words + 4 * first, 16 * (size_t)(end - first));
}

L3_INLINE void fetch_pixels(const l3_stream *s, const int16_t *picture, int32_t x, int32_t y) {
    const l3_layout *l = &s->format.history->layout;
    const size_t pixel = 2 * (size_t)l->depth, first = (size_t)y * (size_t)l->width + (size_t)x;
    for (size_t at = 0; at < 2 * L3_CHUNK * pixel; at += 64) l3_fetch(picture, first * pixel + at);
}

/* Both pictures would wait for memory. So the first two passes each fetch a chunk's share of a row of each:
 * one that the warp will read soon, and one that the state will be written to. */
L3_INLINE void fetch_history(const l3_stream *s, int32_t lag, int32_t row, int32_t block) {
    const l3_history *h = s->format.history;
    const int32_t lower = lag - s->table->layers->lag, phases = s->table->period_x / 2;
    const int32_t x = s->left + 2 * (block + block % phases * (L3_CHUNK - 1));
    if (lower > 1 || x < 0 || x >= h->layout.width) return;
    const int32_t y = s->next_row + L3_CELL + lower,
                  cell = l3_min(l3_max(y, 0), h->layout.height - 1) / L3_CELL;
    const int32_t written =
        row + lag - s->table->extension->ports[STATE_PORT].lag - l3_program_reach(s->table);
    if (h->frames)
        fetch_pixels(s, h->past, x, y + (h->vectors[cell * l3_cells(h->layout.width) + x / L3_CELL].y >> 6));
    fetch_pixels(s, h->state, x, s->grid.top + 2 * written + lower);
}

/* Keeps the state of a chunk, if this pass made it. `row` counts the blocks that were fed, and `block` those
 * of the line buffer; lanes lie a period of the tile apart. */
L3_FUNCTION void keep_state(const l3_stream *s, int32_t lag, int32_t row, int32_t block) {
    const l3_table *t = s->table;
    const l3_history *h = s->format.history;
    fetch_history(s, lag, row, block);
    if (lag != t->extension->ports[STATE_PORT].lag) return;
    const struct l3_port *ports = t->extension->ports;
    const int32_t depth = h->layout.depth, step = t->period_x, reach = l3_program_reach(t);
    const int32_t x = s->left + 2 * (block - reach), left = s->region.x, right = left + s->region.width;
    const int32_t pedestal = l3_on_wide_roots(t) ? 0 : L3_PEDESTAL;
    for (int32_t lower = 0; lower < 2; lower++) {
        const int32_t y = s->grid.top + 2 * (row - reach) + lower;
        if (y < s->region.y || y >= s->region.y + s->region.height) continue;
        if (!y && !left && !block) *h->is_rendered = 1;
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
            if (depth == 4 && step == 2) planes_to_four(planes, lane, end, (int16_t)pedestal, lower, to);
            else planes_to_pixels(planes, lane, end, pedestal, lower, to, (size_t)(step * depth), depth);
            for (int32_t k = 0; k < 2 && !is_inside; k++)
                if (left <= at + k && at + k < right)
                    memcpy(pixels + (size_t)(at + k) * depth, edge + k * depth, 2 * (size_t)depth);
        }
    }
}
