/* Compares the cells of a mosaic's grey with the picture's. Each loses its mean first, so that a change of
 * light is not taken for motion. Plain C that each path compiles for its own processor. */

#define AREA (L3_CELL * L3_CELL)
#define PITCH 16                     /* numbers in a row of a patch: more than a cell and its rim */
#define SIXTEENTH (L3_SUBPIXEL / 16) /* greys are interpolated to this */

/* Sums over a cell of its errors and of the picture's differences across and down, and of their products. */
enum { E, X, Y, EE, XX, YY, XY, XE, YE };

#ifndef HAS_MOTION_SUMS
L3_INLINE int32_t dot(const int16_t *a, const int16_t *b) {
    int32_t sum = 0;
    for (int i = 0; i < AREA; i++) sum += a[i] * b[i];
    return sum;
}

L3_INLINE int32_t total(const int16_t *a) {
    int16_t quarter[AREA / 4]; /* four numbers of 13 bits fit 16 */
    int32_t sum = 0;
    ALONG (i, AREA / 4)
        quarter[i] = (int16_t)(a[i] + a[i + AREA / 4] + a[i + AREA / 2] + a[i + 3 * AREA / 4]);
    ALONG (i, AREA / 4) sum += quarter[i];
    return sum;
}

/* `shares` are those of the next pixel and of the next row, in sixteenths. */
L3_INLINE void interpolate(const uint16_t *pixels, size_t pitch, l3_point shares, const int side,
                           const int across, uint16_t *L3_RESTRICT patch) {
    const uint16_t right = (uint16_t)shares.x, down = (uint16_t)shares.y;
    uint16_t rows[(L3_CELL + 3) * PITCH];
    const int read = side + 1;
    EACH (y, read) {
        const uint16_t *from = pixels + y * pitch;
        ALONG (x, across)
            rows[y * across + x] = (uint16_t)(from[x] * (16 - right) + from[x + 1] * right + 8) >> 4;
    }
    for (int i = 0; i < side * across; i++)
        patch[i] = (uint16_t)(rows[i] * (16 - down) + rows[i + across] * down + 8) >> 4;
}

/* These two give the total and the sum of squares: of a cell, and of its errors. */
L3_INLINE void read_cell(const uint16_t *pixels, size_t pitch, int16_t *values, int32_t sums[4]) {
    EACH (y, L3_CELL) memcpy(values + y * L3_CELL, pixels + y * pitch, 2 * L3_CELL);
    sums[0] = total(values), sums[1] = dot(values, values);
}

L3_INLINE void sum_errors(const int16_t *values, const uint16_t *pixels, size_t pitch, l3_point shares,
                          int32_t sums[4]) {
    uint16_t patch[AREA];
    int16_t errors[AREA];
    interpolate(pixels, pitch, shares, L3_CELL, L3_CELL, patch);
    for (int i = 0; i < AREA; i++) errors[i] = (int16_t)(values[i] - patch[i]);
    sums[0] = total(errors), sums[1] = dot(errors, errors);
}

L3_INLINE void sum_moments(const int16_t *values, const uint16_t *pixels, size_t pitch, l3_point shares,
                           int32_t sums[12]) {
    uint16_t patch[(L3_CELL + 2) * PITCH];
    int16_t e[AREA], x[AREA], y[AREA];
    interpolate(pixels, pitch, shares, L3_CELL + 2, PITCH, patch);
    EACH (row, L3_CELL)
        ALONG (column, L3_CELL) {
            const uint16_t *at = patch + (row + 1) * PITCH + column + 1;
            const int i = row * L3_CELL + column;
            e[i] = (int16_t)(values[i] - *at), x[i] = (int16_t)(at[1] - at[-1]);
            y[i] = (int16_t)(at[PITCH] - at[-PITCH]);
        }
    sums[E] = total(e), sums[X] = total(x), sums[Y] = total(y);
    sums[EE] = dot(e, e), sums[XX] = dot(x, x), sums[YY] = dot(y, y);
    sums[XY] = dot(x, y), sums[XE] = dot(x, e), sums[YE] = dot(y, e);
}
#endif

typedef struct {
    const l3_greys *greys;
    int32_t x, y, total, variance; /* the last is summed over the cell, as a misfit is */
    int16_t values[AREA];
} window;

/* A sum of products, as if both sides had lost their means. */
L3_INLINE int64_t centred(int32_t products, int64_t a_total, int64_t b_total) {
    return products - (a_total * b_total >> 6);
}

/* The last cells of a row or a column overlap their neighbours, to stay inside. */
L3_INLINE void open_window(window *w, const l3_greys *g, int32_t column, int32_t row) {
    w->greys = g;
    w->x = l3_min(column * L3_CELL, g->width - L3_CELL), w->y = l3_min(row * L3_CELL, g->height - L3_CELL);
    int32_t sums[4];
    read_cell(g->mosaic + (size_t)w->y * (size_t)g->width + w->x, (size_t)g->width, w->values, sums);
    w->total = sums[0], w->variance = (int32_t)centred(sums[1], sums[0], sums[0]);
}

L3_INLINE l3_point in_sixteenths(l3_point v) {
    return (l3_point){(v.x + SIXTEENTH / 2) & -SIXTEENTH, (v.y + SIXTEENTH / 2) & -SIXTEENTH};
}

/* Whether the picture has most of what a window would show after a motion. */
L3_INLINE int is_in_view(const window *w, l3_point v) {
    const int32_t x = w->x + (v.x >> 6), y = w->y + (v.y >> 6);
    return x >= -2 && y >= -2 && x <= w->greys->width - L3_CELL + 1 && y <= w->greys->height - L3_CELL + 1;
}

/* The pixels of the picture that a window and `rim` around it need after a motion. At the picture's edges
 * they are a copy in `edge`. */
typedef struct {
    const uint16_t *pixels;
    size_t pitch;
    l3_point shares;
} source;

L3_INLINE source find_source(const window *w, l3_point v, const int rim,
                             uint16_t edge[(L3_CELL + 4) * PITCH]) {
    const l3_greys *g = w->greys;
    const int32_t left = w->x + (v.x >> 6) - rim, top = w->y + (v.y >> 6) - rim, side = L3_CELL + 2 * rim + 1;
    source s = {edge, PITCH, {v.x >> 2 & 15, v.y >> 2 & 15}};
    if (left >= 0 && top >= 0 && left + side <= g->width && top + side <= g->height) {
        s.pixels = g->picture + (size_t)top * g->width + left, s.pitch = (size_t)g->width;
        return s;
    }
    memset(edge, 0, 2 * (L3_CELL + 4) * PITCH);
    const int is_inside = left >= 0 && left + side <= g->width;
    for (int32_t y = 0; y < side; y++) {
        const uint16_t *row = g->picture + (size_t)l3_min(l3_max(top + y, 0), g->height - 1) * g->width;
        if (is_inside) memcpy(edge + y * PITCH, row + left, 2 * (size_t)side);
        else
            ALONG (x, side) edge[y * PITCH + x] = row[l3_min(l3_max(left + x, 0), g->width - 1)];
    }
    return s;
}

L3_FUNCTION int32_t misfit(const window *w, l3_point v) {
    uint16_t edge[(L3_CELL + 4) * PITCH];
    int32_t sums[4];
    const source s = find_source(w, in_sixteenths(v), 0, edge);
    sum_errors(w->values, s.pixels, s.pitch, s.shares, sums);
    return (int32_t)centred(sums[1], sums[0], sums[0]);
}

/* Lucas and Kanade's parabola about a motion. The misfit stands for the noise, so a cell that matches nothing
 * has little say. */
L3_INLINE void linearise(const window *w, l3_point v, int32_t overlap, l3_cell *c) {
    uint16_t edge[(L3_CELL + 4) * PITCH];
    int32_t m[12];
    c->anchor = in_sixteenths(v);
    const source s = find_source(w, c->anchor, 1, edge);
    sum_moments(w->values, s.pixels, s.pitch, s.shares, m);
    const int64_t xx = centred(m[XX], m[X], m[X]), yy = centred(m[YY], m[Y], m[Y]);
    const int is_seen = is_in_view(w, v);
    c->misfit = (int32_t)centred(m[EE], m[E], m[E]);
    c->mosaic_mean = (int16_t)(w->total / 8),
    c->picture_mean = (int16_t)(is_seen ? (w->total - m[E]) / 8 : -1);
    /* No match is better than rounding and interpolation allow, which also bounds the weights by 2^13. */
    const int64_t unmatched = l3_max(c->misfit - w->variance, 0); /* what only the picture shows */
    const int64_t noise = (c->misfit + 16 * unmatched + AREA) * overlap + ((xx + yy) >> 5);
    const int64_t scale = is_seen ? ((int64_t)1 << 36) / noise : 0;
    c->xx = (int32_t)(xx * scale >> 28), c->yy = (int32_t)(yy * scale >> 28);
    c->xy = (int32_t)(centred(m[XY], m[X], m[Y]) * scale >> 28);
    c->pull.x = (int32_t)(centred(m[XE], m[X], m[E]) * scale >> 21);
    c->pull.y = (int32_t)(centred(m[YE], m[Y], m[E]) * scale >> 21);
}

/* The motion of the cells above one in the pyramid, which are four of the `others`. */
L3_INLINE l3_point inherited(const l3_field *f, int32_t column, int32_t row, l3_point others[4]) {
    l3_point sum = {8, 8};
    EACH (i, 4) {
        const int32_t x =
            l3_min(l3_max(column / 2 + (i % 2 ? column % 2 * 2 - 1 : 0), 0), f->above.columns - 1);
        const int32_t y = l3_min(l3_max(row / 2 + (i / 2 ? row % 2 * 2 - 1 : 0), 0), f->above.rows - 1);
        const l3_vector *above = f->above.vectors + y * f->above.columns + x;
        const int32_t share = (i % 2 ? 1 : 3) * (i / 2 ? 1 : 3);
        others[i] = (l3_point){2 * above->x, 2 * above->y};
        sum.x += share * others[i].x, sum.y += share * others[i].y;
    }
    return (l3_point){sum.x >> 4, sum.y >> 4};
}

/* The motion that a cell is `expected` to add to the camera's, unless another fits better: one of the
 * `others`, or one up to `radius` pixels from the best of those. */
L3_INLINE l3_point choose(const window *w, l3_point camera, l3_point expected, const l3_point others[7],
                          int32_t radius) {
    l3_point tried[7], best = expected;
    int32_t count = 0, is_even = 1;
    EACH (i, 7) is_even &= l3_distance(others[i], expected) < L3_SUBPIXEL * 3 / 4;
    if (is_even && !radius) return expected;
    for (int32_t i = 0; i < 7; i++) {
        int is_new = l3_distance(others[i], expected) >= L3_SUBPIXEL * 3 / 4;
        for (int32_t k = 0; k < count; k++) is_new &= l3_distance(others[i], tried[k]) > L3_SUBPIXEL / 2;
        tried[count] = others[i], count += is_new;
    }
    if (!is_in_view(w, camera)) return (l3_point){0, 0};
    int64_t least = (int64_t)misfit(w, l3_plus(camera, expected)) * 17;
    if (least < w->variance) return expected; /* it fits already */
    for (const l3_point *own = tried; own < tried + count; own++) {
        if (!is_in_view(w, l3_plus(camera, *own))) continue;
        const int64_t cost =
            (int64_t)(misfit(w, l3_plus(camera, *own)) + AREA) * (own->x || own->y ? 18 : 16);
        if (cost < least) least = cost, best = *own;
    }
    const l3_point centre = best;
    if (least > (int64_t)w->variance * 16) least = (int64_t)w->variance * 16;
    for (int32_t down = -radius; down <= radius; down++)
        for (int32_t across = -radius; across <= radius; across++) {
            const l3_point own = {centre.x + across * L3_SUBPIXEL, centre.y + down * L3_SUBPIXEL};
            if ((!down && !across) || !is_in_view(w, l3_plus(camera, own))) continue;
            /* Among many vectors some fit the noise, so those must fit far better. */
            const int64_t cost = (int64_t)(misfit(w, l3_plus(camera, own)) + AREA) * 26;
            if (cost < least) least = cost, best = own;
        }
    return best;
}

/* The next row of cells would wait for memory. Four cells share a cache line, so each fetches two rows. */
L3_INLINE void fetch_below(const window *w, l3_point v) {
    const size_t width = (size_t)w->greys->width,
                 first = (size_t)(w->y + L3_CELL + w->x / 4 % L3_CELL) * width + (size_t)w->x;
    EACH (k, 2) {
        l3_fetch(w->greys->mosaic, 2 * (first + k * width));
        l3_fetch(w->greys->picture, 2 * (first + (size_t)((v.y >> 6) + 2 + k) * width));
    }
}

/* Finds the parabolas of a strip of cells. They may first take the motion of a neighbour, or the camera's. */
L3_FUNCTION void match(const void *cells, int32_t strip) {
    const l3_field *f = cells;
    const int32_t top = strip * f->strip_rows;
    l3_cell *c = f->cells + top * f->columns;
    for (int32_t row = top; row < l3_min(top + f->strip_rows, f->rows); row++)
        for (int32_t column = 0; column < f->columns; column++, c++) {
            const l3_point camera = l3_camera_motion(f, column, row);
            window w;
            open_window(&w, f->greys, column, row);
            fetch_below(&w, camera);
            if (f->chooses) {
                l3_point others[7] = {{0, 0}}, expected = {0, 0};
                if (f->above.columns) expected = inherited(f, column, row, others + 1);
                if (column) others[5] = c[-1].own;
                if (row > top) others[6] = c[-f->columns].own;
                c->own = choose(&w, camera, expected, others, f->radius);
            }
            linearise(&w, l3_plus(camera, c->own), f->overlap, c);
        }
}
