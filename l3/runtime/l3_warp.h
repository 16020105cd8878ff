/* Moves a picture by a field of vectors, in squares of half a cell that each take one vector. Plain C that
 * each path compiles for its own processor. It stays within the picture whatever the vectors are. */

#define SPAN                                                                                                 \
    (L3_SQUARE + 4) /* the pixels a side that a square's taps reach, and one to make whole vectors           \
                     */
#define PART 4      /* channels that are moved at a time */
#define TAP_BITS 12
#define RUN 64 /* cells whose squares get their vectors at a time */

/* Keys's cubic with a slope of -3/4, as in training. The taps add up to one exactly. */
L3_FUNCTION void cubic_taps(int32_t t, int16_t taps[4]) {
    const int32_t s = L3_SUBPIXEL - t;
    taps[0] = (int16_t) - ((3 * t * s * s + 128) >> 8), taps[3] = (int16_t) - ((3 * s * t * t + 128) >> 8);
    taps[1] = (int16_t)((1 << TAP_BITS) - (((9 * L3_SUBPIXEL - 5 * t) * t * t + 128) >> 8));
    taps[2] = (int16_t)((1 << TAP_BITS) - taps[0] - taps[1] - taps[3]);
}

/* What a neighbour adds to a cell's vector. One that is two pixels off belongs to something else. */
L3_INLINE uint32_t nudge(uint32_t own[2][RUN + 2], uint32_t others[2][RUN + 2], size_t at, size_t other,
                         int axis) {
    const uint32_t dx = others[0][other] - own[0][at], dy = others[1][other] - own[1][at];
    return ((dx + 2 * L3_SUBPIXEL) | (dy + 2 * L3_SUBPIXEL)) >= 4 * L3_SUBPIXEL ? 0 : axis ? dy : dx;
}

/* The vectors of the left and the right squares in row `y` of a run of cells, each between those of the four
 * nearest cells. */
L3_FUNCTION void square_vectors(const l3_layout *l, const l3_vector *vectors, int32_t first, int32_t y,
                                int32_t out[2][2][RUN]) {
    const int32_t columns = l3_cells(l->width), row = y / L3_CELL;
    const int32_t rows[2] = {row, l3_min(l3_max(row + (y % L3_CELL ? 1 : -1), 0), l3_cells(l->height) - 1)};
    uint32_t cells[2][2][RUN + 2];
    for (int32_t i = 0; i < RUN + 2; i++)
        EACH (k, 2) {
            const l3_vector *v = vectors + rows[k] * columns + l3_min(l3_max(first + i - 1, 0), columns - 1);
            cells[k][0][i] = (uint32_t)v->x, cells[k][1][i] = (uint32_t)v->y;
        }
    EACH (side, 2)
        for (size_t i = 0; i < RUN; i++)
            EACH (axis, 2) {
                const size_t beside = i + 2 * (size_t)side;
                const uint32_t near = nudge(cells[0], cells[0], i + 1, beside, axis) +
                                      nudge(cells[0], cells[1], i + 1, i + 1, axis);
                const uint32_t sum = 3 * near + nudge(cells[0], cells[1], i + 1, beside, axis) + 8;
                out[side][axis][i] = (int32_t)(cells[0][axis][i + 1] + (uint32_t)((int32_t)sum >> 4));
            }
}

#ifndef HAS_MOTION_SUMS
L3_INLINE int16_t cubic(const int16_t *from, size_t step, const int16_t *taps, int32_t least) {
    int32_t sum = 1 << (TAP_BITS - 1);
    EACH (k, 4) sum += from[(size_t)k * step] * taps[k];
    return (int16_t)l3_min(l3_max(sum >> TAP_BITS, least), INT16_MAX);
}

/* A square of pixels with PART channels, from the pixels that start one above and to the left of it. */
L3_FUNCTION void move_square(const int16_t *L3_RESTRICT from, size_t pitch, const int16_t *L3_RESTRICT across,
                             const int16_t *L3_RESTRICT down, int16_t *L3_RESTRICT to, size_t to_pitch) {
    int16_t rows[(L3_SQUARE + 3) * L3_SQUARE * PART];
    for (size_t y = 0; y < L3_SQUARE + 3; y++)
        ALONG (i, L3_SQUARE * PART)
            rows[y * L3_SQUARE * PART + i] = cubic(from + y * pitch + i, PART, across, INT16_MIN);
    for (size_t y = 0; y < L3_SQUARE; y++)
        ALONG (i, L3_SQUARE * PART)
            to[y * to_pitch + i] = cubic(rows + y * L3_SQUARE * PART + i, L3_SQUARE * PART, down, 0);
}
#endif

/* Any square, from a copy of the pixels that it needs. */
L3_FUNCTION void move_copy(const l3_layout *l, const int16_t *picture, l3_point from, const int16_t *across,
                           const int16_t *down, l3_point size, int16_t *to) {
    const size_t depth = (size_t)l->depth, pitch = (size_t)l->width * depth;
    int16_t patch[SPAN * SPAN * PART] = {0}, result[L3_SQUARE * L3_SQUARE * PART];
    for (int32_t first = 0; first < l->depth; first += PART) {
        const int32_t count = l3_min(PART, l->depth - first);
        for (int32_t r = 0; r < SPAN - 1; r++) {
            const int16_t *row =
                picture + (size_t)l3_min(l3_max(from.y + r, 0), l->height - 1) * pitch + first;
            EACH (c, SPAN - 1) {
                const int16_t *pixel = row + (size_t)l3_min(l3_max(from.x + c, 0), l->width - 1) * depth;
                int16_t *own = patch + (r * SPAN + c) * PART;
                if (count == PART) memcpy(own, pixel, 2 * PART);
                else
                    EACH (k, PART - 1) own[k] = pixel[k < count ? k : 0];
            }
        }
        move_square(patch, SPAN * PART, across, down, result, L3_SQUARE * PART);
        for (int32_t r = 0; r < size.y; r++)
            for (int32_t c = 0; c < size.x; c++)
                EACH (k, PART)
                    if (k < count)
                        to[r * pitch + c * depth + first + k] = result[(r * L3_SQUARE + c) * PART + k];
    }
}

/* The row of squares at `y`, in the cells that hold the columns from `left` to `right`. `moved` is its start.
 */
L3_FUNCTION void warp(const l3_layout *l, const int16_t *picture, const l3_vector *vectors, int32_t y,
                      int32_t left, int32_t right, int16_t *moved) {
    const int32_t width = l->width, height = l->height, rows = l3_min(L3_SQUARE, height - y);
    const size_t depth = (size_t)l->depth, pitch = (size_t)width * depth;
    int16_t taps[L3_SUBPIXEL][4];
    int32_t steps[2][2][RUN];
    for (int32_t t = 0; t < L3_SUBPIXEL; t++) cubic_taps(t, taps[t]);
    for (int32_t x = left - left % L3_CELL, i = 0; x < right; x += L3_SQUARE, i = (i + 1) % (2 * RUN)) {
        if (!i) square_vectors(l, vectors, x / L3_CELL, y, steps);
        const l3_point v = {steps[i & 1][0][i >> 1], steps[i & 1][1][i >> 1]};
        const l3_point from = {x + (v.x >> 6) - 1, y + (v.y >> 6) - 1},
                       size = {l3_min(L3_SQUARE, width - x), rows};
        const int16_t *across = taps[v.x & 63], *down = taps[v.y & 63];
        int16_t *to = moved + (size_t)x * depth;
        const int is_inside =
            l3_min(from.x, from.y) >= 0 && from.x + SPAN <= width && from.y + SPAN <= height;
        if (depth == PART && is_inside && size.x + size.y == 2 * L3_SQUARE)
            move_square(picture + (size_t)from.y * pitch + (size_t)from.x * PART, pitch, across, down, to,
                        pitch);
        else move_copy(l, picture, from, across, down, size, to);
    }
}
