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

/* A sum of products, as if both sides had lost their means. */
L3_INLINE int64_t centred(int32_t products, int64_t a_total, int64_t b_total) {
    return products - (a_total * b_total >> 6);
}

/* The last cells of a row or a column overlap their neighbours, to stay inside. */
L3_INLINE void open_window(window *w, const greys *g, int32_t column, int32_t row) {
    w->greys = g;
    w->x = l3_min(column * L3_CELL, g->width - L3_CELL), w->y = l3_min(row * L3_CELL, g->height - L3_CELL);
    EACH (y, L3_CELL)
        memcpy(w->values + y * L3_CELL, g->mosaic + (size_t)(w->y + y) * g->width + w->x, 2 * L3_CELL);
    w->total = total(w->values),
    w->variance = (int32_t)centred(dot(w->values, w->values), w->total, w->total);
}

L3_INLINE point in_sixteenths(point v) {
    return (point){(v.x + SIXTEENTH / 2) & -SIXTEENTH, (v.y + SIXTEENTH / 2) & -SIXTEENTH};
}

/* Whether the picture has most of what a window would show after a motion. */
L3_INLINE int is_in_view(const window *w, point v) {
    const int32_t x = w->x + (v.x >> 6), y = w->y + (v.y >> 6);
    return x >= -2 && y >= -2 && x <= w->greys->width - L3_CELL + 1 && y <= w->greys->height - L3_CELL + 1;
}

/* The pixels of the picture that a window and `rim` around it need after a motion. At the picture's edges
 * they are a copy in `edge`. */
typedef struct {
    const uint16_t *pixels;
    size_t pitch;
    uint16_t right, down; /* the shares of the next pixel and the next row, in sixteenths */
} source;

L3_INLINE source find_source(const window *w, point v, const int rim, uint16_t edge[(L3_CELL + 4) * PITCH]) {
    const greys *g = w->greys;
    const int32_t left = w->x + (v.x >> 6) - rim, top = w->y + (v.y >> 6) - rim, side = L3_CELL + 2 * rim + 1;
    source s = {edge, PITCH, (uint16_t)(v.x >> 2 & 15), (uint16_t)(v.y >> 2 & 15)};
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

L3_INLINE void interpolate(source s, const int side, const int across, uint16_t *L3_RESTRICT patch) {
    uint16_t rows[(L3_CELL + 3) * PITCH];
    const int read = side + 1;
    EACH (y, read) {
        const uint16_t *from = s.pixels + y * s.pitch;
        ALONG (x, across)
            rows[y * across + x] = (uint16_t)(from[x] * (16 - s.right) + from[x + 1] * s.right + 8) >> 4;
    }
    for (int i = 0; i < side * across; i++)
        patch[i] = (uint16_t)(rows[i] * (16 - s.down) + rows[i + across] * s.down + 8) >> 4;
}

/* Sums over a cell of its errors and of the picture's differences across and down, and of their products. */
enum { E, X, Y, EE, XX, YY, XY, XE, YE, MOMENTS };
typedef void moment_finder(const window *w, source s, int32_t sums[MOMENTS]);

static inline void find_moments(const window *w, source s, int32_t sums[MOMENTS]) {
    uint16_t patch[(L3_CELL + 2) * PITCH];
    int16_t e[AREA], x[AREA], y[AREA];
    interpolate(s, L3_CELL + 2, PITCH, patch);
    EACH (row, L3_CELL)
        ALONG (column, L3_CELL) {
            const uint16_t *at = patch + (row + 1) * PITCH + column + 1;
            const int i = row * L3_CELL + column;
            e[i] = (int16_t)(w->values[i] - *at), x[i] = (int16_t)(at[1] - at[-1]);
            y[i] = (int16_t)(at[PITCH] - at[-PITCH]);
        }
    sums[E] = total(e), sums[X] = total(x), sums[Y] = total(y);
    sums[EE] = dot(e, e), sums[XX] = dot(x, x), sums[YY] = dot(y, y);
    sums[XY] = dot(x, y), sums[XE] = dot(x, e), sums[YE] = dot(y, e);
}

#ifdef L3_X86
#include <immintrin.h>
#define AVX2 __attribute__((target("avx2"), always_inline)) static inline

AVX2 __m256i between(__m256i a, __m256i b, __m256i share) {
    return _mm256_add_epi16(a, _mm256_mulhrs_epi16(_mm256_sub_epi16(b, a), share));
}

/* The same, with rows r and r + 4 in the halves of a vector. */
AVX2 void find_moments_avx2(const window *w, source s, int32_t sums[MOMENTS]) {
    const __m256i right = _mm256_set1_epi16((int16_t)(s.right << 11)), one = _mm256_set1_epi16(1);
    const __m256i down = _mm256_set1_epi16((int16_t)(s.down << 11));
    __m256i rows[L3_CELL + 3], centres[6], slopes[6], all[12] = {0};
    EACH (r, L3_CELL + 3) {
        const uint16_t *from = s.pixels + r * s.pitch;
        rows[r] = between(_mm256_loadu_si256((const void *)from),
                          _mm256_loadu_si256((const void *)(from + 1)), right);
    }
    EACH (r, L3_CELL + 2) rows[r] = between(rows[r], rows[r + 1], down);
    EACH (r, 6) {
        const __m256i low = _mm256_permute2x128_si256(rows[r], rows[r + 4], 0x20);
        const __m256i high = _mm256_permute2x128_si256(rows[r], rows[r + 4], 0x31);
        centres[r] = _mm256_alignr_epi8(high, low, 2);
        slopes[r] = _mm256_sub_epi16(_mm256_alignr_epi8(high, low, 4), low);
    }
    EACH (r, 4) {
        const int16_t *own = w->values + r * L3_CELL;
        const __m256i e = _mm256_sub_epi16(
            _mm256_loadu2_m128i((const void *)(own + AREA / 2), (const void *)own), centres[r + 1]);
        const __m256i x = slopes[r + 1], y = _mm256_sub_epi16(centres[r + 2], centres[r]);
        const __m256i pairs[MOMENTS][2] = {{e, one}, {x, one}, {y, one}, {e, e}, {x, x},
                                           {y, y},   {x, y},   {x, e},   {y, e}};
        EACH (k, MOMENTS) all[k] = _mm256_add_epi32(all[k], _mm256_madd_epi16(pairs[k][0], pairs[k][1]));
    }
    EACH (k, 3) {
        const __m256i *own = all + 4 * k;
        const __m256i four =
            _mm256_hadd_epi32(_mm256_hadd_epi32(own[0], own[1]), _mm256_hadd_epi32(own[2], own[3]));
        const __m128i added = _mm_add_epi32(_mm256_castsi256_si128(four), _mm256_extracti128_si256(four, 1));
        memcpy(sums + 4 * k, &added, k < 2 ? 16 : 4);
    }
}
#endif

L3_INLINE int32_t misfit(const window *w, point v) {
    uint16_t patch[AREA], edge[(L3_CELL + 4) * PITCH];
    int16_t errors[AREA];
    interpolate(find_source(w, in_sixteenths(v), 0, edge), L3_CELL, L3_CELL, patch);
    for (int i = 0; i < AREA; i++) errors[i] = (int16_t)(w->values[i] - patch[i]);
    const int32_t sum = total(errors);
    return (int32_t)centred(dot(errors, errors), sum, sum);
}

/* Lucas and Kanade's parabola about a motion. The misfit stands for the noise, so a cell that matches nothing
 * has little say. `overlap` is how many pixels of the grey share their noise. */
L3_INLINE void linearise(const window *w, point v, int32_t overlap, cell *c, moment_finder *const find) {
    uint16_t edge[(L3_CELL + 4) * PITCH];
    int32_t m[MOMENTS];
    c->anchor = in_sixteenths(v);
    find(w, find_source(w, c->anchor, 1, edge), m);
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
