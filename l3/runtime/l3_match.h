/* Compares one cell of a mosaic's grey with the picture's. Each loses its mean first, so that a change of
 * light is not taken for motion. */

#define AREA (L3_CELL * L3_CELL)
#define PITCH 16                     /* numbers in a row of a patch: more than a cell and its rim */
#define SIXTEENTH (L3_SUBPIXEL / 16) /* greys are interpolated to this */

typedef struct {
    int32_t x, y;
} point;

/* A cell's cost, as a parabola: d'·weight·d - 2 pull·d for a step d from `anchor`. A weight is the inverse of
 * a variance in square pixels, times 16. */
typedef struct {
    point own; /* its motion, less the camera's */
    point anchor, pull;
    int32_t xx, xy, yy;
    int32_t misfit; /* the sum of squared differences */
    int16_t mosaic_mean, picture_mean;
} cell;

typedef struct {
    const greys *greys;
    int32_t x, y, total, variance; /* the last is summed over the cell, as a misfit is */
    int16_t values[AREA];
} window;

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

L3_INLINE int64_t covariance(const int16_t *a, int64_t a_total, const int16_t *b, int64_t b_total) {
    return dot(a, b) - (a_total * b_total >> 6);
}

/* The last cells of a row or a column overlap their neighbours, to stay inside. */
L3_INLINE void open_window(window *w, const greys *g, int32_t column, int32_t row) {
    w->greys = g;
    w->x = l3_min(column * L3_CELL, g->width - L3_CELL), w->y = l3_min(row * L3_CELL, g->height - L3_CELL);
    EACH (y, L3_CELL)
        memcpy(w->values + y * L3_CELL, g->mosaic + (size_t)(w->y + y) * g->width + w->x, 2 * L3_CELL);
    w->total = total(w->values), w->variance = (int32_t)covariance(w->values, w->total, w->values, w->total);
}

L3_INLINE point in_sixteenths(point v) {
    return (point){(v.x + SIXTEENTH / 2) & -SIXTEENTH, (v.y + SIXTEENTH / 2) & -SIXTEENTH};
}

/* Whether the picture has most of what a window would show after a motion. */
L3_INLINE int is_in_view(const window *w, point v) {
    const int32_t x = w->x + (v.x >> 6), y = w->y + (v.y >> 6);
    return x >= -2 && y >= -2 && x <= w->greys->width - L3_CELL + 1 && y <= w->greys->height - L3_CELL + 1;
}

/* The picture under a window after a motion, and `rim` pixels around it, as rows of `across` numbers. */
L3_INLINE void fetch(const window *w, point v, const int rim, const int across, uint16_t *L3_RESTRICT patch) {
    const greys *g = w->greys;
    const int32_t left = w->x + (v.x >> 6) - rim, top = w->y + (v.y >> 6) - rim, side = L3_CELL + 2 * rim,
                  read = side + 1;
    const uint16_t right = (uint16_t)(v.x / SIXTEENTH & 15), down = (uint16_t)(v.y / SIXTEENTH & 15);
    uint16_t edge[(L3_CELL + 4) * PITCH], rows[(L3_CELL + 3) * PITCH];
    const uint16_t *from = edge;
    size_t pitch = PITCH;
    if (left >= 0 && top >= 0 && left + side < g->width && top + side < g->height) {
        from = g->picture + (size_t)top * g->width + left, pitch = (size_t)g->width;
    } else {
        memset(edge, 0, sizeof edge);
        for (int32_t y = 0; y <= side; y++) {
            const uint16_t *row = g->picture + (size_t)l3_min(l3_max(top + y, 0), g->height - 1) * g->width;
            ALONG (x, read) edge[y * PITCH + x] = row[l3_min(l3_max(left + x, 0), g->width - 1)];
        }
    }
    EACH (y, read)
        ALONG (x, across)
            rows[y * across + x] =
                (uint16_t)(from[y * pitch + x] * (16 - right) + from[y * pitch + x + 1] * right + 8) >> 4;
    for (int i = 0; i < side * across; i++)
        patch[i] = (uint16_t)(rows[i] * (16 - down) + rows[i + across] * down + 8) >> 4;
}

L3_INLINE int32_t misfit(const window *w, point v) {
    uint16_t patch[AREA];
    int16_t errors[AREA];
    fetch(w, in_sixteenths(v), 0, L3_CELL, patch);
    for (int i = 0; i < AREA; i++) errors[i] = (int16_t)(w->values[i] - patch[i]);
    const int32_t sum = total(errors);
    return (int32_t)covariance(errors, sum, errors, sum);
}

/* Lucas and Kanade's parabola about a motion. The misfit stands for the noise, so a cell that matches nothing
 * has little say. `overlap` is how many pixels of the grey share their noise. */
L3_INLINE void linearise(const window *w, point v, int32_t overlap, cell *c) {
    uint16_t patch[(L3_CELL + 2) * PITCH];
    int16_t errors[AREA], across[AREA], down[AREA];
    c->anchor = in_sixteenths(v);
    fetch(w, c->anchor, 1, PITCH, patch);
    EACH (y, L3_CELL)
        ALONG (x, L3_CELL) {
            const uint16_t *at = patch + (y + 1) * PITCH + x + 1;
            errors[y * L3_CELL + x] = (int16_t)(w->values[y * L3_CELL + x] - *at);
            across[y * L3_CELL + x] = (int16_t)(at[1] - at[-1]);
            down[y * L3_CELL + x] = (int16_t)(at[PITCH] - at[-PITCH]);
        }
    const int32_t e = total(errors), x = total(across), y = total(down), own = w->total;
    const int64_t xx = covariance(across, x, across, x), yy = covariance(down, y, down, y);
    const int is_seen = is_in_view(w, v);
    c->misfit = (int32_t)covariance(errors, e, errors, e);
    c->mosaic_mean = (int16_t)(own / 8), c->picture_mean = (int16_t)(is_seen ? (own - e) / 8 : -1);
    /* No match is better than rounding and interpolation allow, which also bounds the weights by 2^13. */
    const int64_t unmatched = l3_max(c->misfit - w->variance, 0); /* what only the picture shows */
    const int64_t noise = (c->misfit + 16 * unmatched + AREA) * overlap + ((xx + yy) >> 5);
    const int64_t scale = is_seen ? ((int64_t)1 << 36) / noise : 0;
    c->xx = (int32_t)(xx * scale >> 28), c->yy = (int32_t)(yy * scale >> 28);
    c->xy = (int32_t)(covariance(across, x, down, y) * scale >> 28);
    c->pull.x = (int32_t)(covariance(across, x, errors, e) * scale >> 21);
    c->pull.y = (int32_t)(covariance(down, y, errors, e) * scale >> 21);
}
