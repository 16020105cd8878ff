/* The motion search. From the smallest greys to the largest, each cell takes the best of a few vectors. Its
 * cost about that vector is then a parabola, and all parabolas are solved together: for the camera's overall
 * motion, and for what each cell adds to that, which is drawn to its neighbours' and to nothing. */
#include "l3_motion.h"
#include "l3_kernel.h"

#define L3_FUNCTION static inline
#include "l3_pyramid.h"
#include "l3_match.h"

#define COHESION 60 /* how firmly a cell is held to a neighbour that moves alike, per square pixel */
#define LOYALTY 90  /* and to the camera's motion */
#define GIVE 6      /* the difference at which such a bond has half its stiffness, in steps of a vector */
#define SURE 1024   /* the weight of a cell whose match is no accident */
#define MOST_VOTERS 2048   /* cells that the camera's motion is fitted to */
#define FARTHEST (1 << 19) /* in steps of a vector; it keeps all sums within their bits */

typedef struct {
    const greys *greys;
    cell *cells;
    int32_t columns, rows, overlap;
    int32_t per_pixel; /* turns a distance from the centre into 256ths of half the longer side, times 65536 */
    int32_t camera[2][3]; /* across and down: a shift, and what it gains at 256 across and down; in 16ths */
} field;

L3_INLINE int32_t magnitude(int32_t a) { return a < 0 ? -a : a; }
L3_INLINE int32_t distance(point a, point b) { return magnitude(a.x - b.x) + magnitude(a.y - b.y); }
L3_INLINE point plus(point a, point b) { return (point){a.x + b.x, a.y + b.y}; }
L3_INLINE int32_t within(int64_t a, int32_t most) {
    return (int32_t)(a < -most ? -most : a > most ? most : a);
}

L3_INLINE point place(const field *f, int32_t column, int32_t row) {
    return (point){(column * L3_CELL + (L3_CELL - f->greys->width) / 2) * f->per_pixel >> 16,
                   (row * L3_CELL + (L3_CELL - f->greys->height) / 2) * f->per_pixel >> 16};
}

L3_INLINE point camera_at(const field *f, int32_t column, int32_t row) {
    const point at = place(f, column, row);
    int32_t v[2];
    EACH (k, 2) {
        const int64_t turn = (int64_t)f->camera[k][1] * at.x + (int64_t)f->camera[k][2] * at.y;
        v[k] = (int32_t)(f->camera[k][0] + (turn >> 8) + 8) >> 4;
    }
    return (point){v[0], v[1]};
}

/* Gives each cell the motion of the cells above it in the pyramid, unless another fits better: that
 * of a neighbour, the camera's, or one up to `radius` pixels away. */
L3_INLINE void choose(field *f, const l3_vector *above, int32_t columns, int32_t rows, int32_t radius) {
    cell *c = f->cells;
    for (int32_t row = 0; row < f->rows; row++)
        for (int32_t column = 0; column < f->columns; column++, c++) {
            point others[7] = {{0, 0}}, expected = {0, 0};
            for (int32_t i = 0; i < 4 && columns; i++) {
                const int32_t x =
                    l3_min(l3_max(column / 2 + (i % 2 ? column % 2 * 2 - 1 : 0), 0), columns - 1);
                const int32_t y = l3_min(l3_max(row / 2 + (i / 2 ? row % 2 * 2 - 1 : 0), 0), rows - 1);
                const int32_t share = (i % 2 ? 1 : 3) * (i / 2 ? 1 : 3);
                others[i + 1] = (point){2 * above[y * columns + x].x, 2 * above[y * columns + x].y};
                expected.x += share * others[i + 1].x, expected.y += share * others[i + 1].y;
            }
            if (column) others[5] = c[-1].own;
            if (row) others[6] = c[-f->columns].own;
            c->own = expected = (point){(expected.x + 8) >> 4, (expected.y + 8) >> 4};
            const point camera = camera_at(f, column, row);
            point tried[7];
            int32_t count = 0;
            for (int32_t i = 0; i < 7; i++) {
                if (distance(others[i], expected) < L3_SUBPIXEL * 3 / 4) continue;
                int is_new = 1;
                for (int32_t k = 0; k < count; k++) is_new &= distance(others[i], tried[k]) > L3_SUBPIXEL / 2;
                if (is_new) tried[count++] = others[i];
            }
            if (!count && !radius) continue;
            window w;
            open_window(&w, f->greys, column, row);
            if (!is_in_view(&w, camera)) {
                c->own = (point){0, 0};
                continue;
            }
            int64_t least = (int64_t)misfit(&w, plus(camera, expected)) * 17;
            if (least < w.variance) continue; /* it fits already */
            point centre = expected;
            for (int32_t i = 0, side = 2 * radius + 1; i < count + side * side; i++) {
                if (i == count) centre = c->own;
                const point step = {((i - count) % side - radius) * L3_SUBPIXEL,
                                    ((i - count) / side - radius) * L3_SUBPIXEL};
                const point own = i < count ? tried[i] : plus(centre, step);
                if ((i >= count && !step.x && !step.y) || !is_in_view(&w, plus(camera, own))) continue;
                /* Among many vectors some fit the noise, so those must fit far better. */
                const int32_t proof = i >= count ? 26 : own.x || own.y ? 18 : 16;
                const int64_t cost = (int64_t)(misfit(&w, plus(camera, own)) + AREA) * proof;
                if (cost < least && (i < count || cost < (int64_t)w.variance * 16))
                    least = cost, c->own = own;
            }
        }
}

L3_INLINE void measure(field *f, moment_finder *const find) {
    cell *c = f->cells;
    for (int32_t row = 0; row < f->rows; row++)
        for (int32_t column = 0; column < f->columns; column++, c++) {
            window w;
            open_window(&w, f->greys, column, row);
            linearise(&w, plus(camera_at(f, column, row), c->own), f->overlap, c, find);
        }
}

/* A step of weighted least squares for the camera's motion. Cells much further from it than `tolerance` are
 * taken for things that move. They stay where they are, as do those that were ahead of it; the rest come
 * along. */
static void fit_camera(field *f, int32_t tolerance) {
    int64_t normal[6][6] = {{0}}, pulls[6] = {0}, steps[6] = {0};
    const int32_t count = f->columns * f->rows;
    for (int32_t i = 0; i < count; i += count / MOST_VOTERS | 1) {
        const cell *c = f->cells + i;
        const point at = place(f, i % f->columns, i / f->columns);
        const point camera = camera_at(f, i % f->columns, i / f->columns);
        const int64_t x = c->anchor.x - camera.x, y = c->anchor.y - camera.y, near = tolerance * tolerance;
        const int64_t closeness = 256 * near / (near + x * x + y * y);
        /* A few sharp cells must not outvote the many. */
        const int64_t vote = closeness * closeness * 1024 / (1024 + c->xx + c->yy);
        if (!vote) continue;
        const int64_t weights[2][2] = {{c->xx * vote >> 10, c->xy * vote >> 10},
                                       {c->xy * vote >> 10, c->yy * vote >> 10}};
        const int64_t own[2] = {(c->pull.x + c->xx * x + c->xy * y) * vote >> 10,
                                (c->pull.y + c->xy * x + c->yy * y) * vote >> 10};
        const int32_t terms[3] = {256, at.x, at.y};
        EACH (a, 6) {
            pulls[a] += own[a / 3] * terms[a % 3] * 256 * 16;
            EACH (b, 6) normal[a][b] += weights[a / 3][b / 3] * (terms[a % 3] * terms[b % 3]);
        }
    }
    /* Turns and zooms are mostly under a hundredth, so one corner that shows something does not set them. */
    const int64_t side = l3_max(f->greys->width, f->greys->height),
                  prior = ((int64_t)1 << 41) / (side * side);
    EACH (a, 6)
        if (a % 3) normal[a][a] += prior, pulls[a] -= prior * f->camera[a / 3][a % 3];
    /* Gauss and Seidel's method. A frame with little to see keeps the motion that it has. */
    for (int32_t i = 0; i < 6 * 16; i++) {
        int64_t rest = pulls[i % 6];
        EACH (b, 6) rest -= b == i % 6 ? 0 : normal[i % 6][b] * steps[b];
        steps[i % 6] = within(rest / (normal[i % 6][i % 6] + ((int64_t)1 << 28)), 16 * 8 * L3_SUBPIXEL);
    }
    field change = *f;
    EACH (a, 6) {
        change.camera[a / 3][a % 3] = (int32_t)-steps[a];
        f->camera[a / 3][a % 3] = within(f->camera[a / 3][a % 3] + steps[a], 16 * FARTHEST);
    }
    cell *c = f->cells;
    for (int32_t row = 0; row < f->rows; row++)
        for (int32_t column = 0; column < f->columns; column++, c++) {
            const point stayed = plus(c->own, camera_at(&change, column, row)), none = {0, 0};
            if (l3_min(distance(stayed, none), L3_SUBPIXEL) < distance(c->own, none)) c->own = stayed;
        }
}

/* The stiffness of a bond. It gives way when it is stretched, so the edges of moving things stay sharp. */
L3_INLINE int32_t bond(int32_t strength, point a, point b) {
    const uint32_t d = (uint32_t)l3_min(distance(a, b), 1 << 10);
    return (int32_t)((uint32_t)(16 * GIVE * GIVE * strength) / (GIVE * GIVE + d * d)) + 1;
}

/* Moves each cell in turn to where its parabola and its bonds balance. */
L3_INLINE void relax(field *f, int is_backwards) {
    for (int32_t r = 0; r < f->rows; r++)
        for (int32_t k = 0; k < 2 * ((f->columns + 1) / 2); k++) {
            /* Every other cell first, so that none waits for the one before. */
            const int32_t half = (f->columns + 1) / 2, column = k < half ? 2 * k : 2 * (k - half) + 1;
            const int32_t row = is_backwards ? f->rows - 1 - r : r;
            if (column >= f->columns) break;
            cell *c = f->cells + row * f->columns + column;
            const cell *around[4] = {column ? c - 1 : c, column + 1 < f->columns ? c + 1 : c,
                                     row ? c - f->columns : c, row + 1 < f->rows ? c + f->columns : c};
            const point v = plus(camera_at(f, column, row), c->own);
            const int64_t x = c->anchor.x - v.x, y = c->anchor.y - v.y;
            int64_t stiffness = bond(LOYALTY, c->own, (point){0, 0});
            int64_t pull_x = c->pull.x + c->xx * x + c->xy * y - stiffness * c->own.x;
            int64_t pull_y = c->pull.y + c->xy * x + c->yy * y - stiffness * c->own.y;
            EACH (i, 4) {
                const int64_t own = around[i] == c ? 0 : bond(COHESION, c->own, around[i]->own);
                pull_x += own * (around[i]->own.x - c->own.x), pull_y += own * (around[i]->own.y - c->own.y);
                stiffness += own;
            }
            const int64_t xx = c->xx + stiffness + 1, yy = c->yy + stiffness + 1, xy = c->xy;
            const int64_t determinant = xx * yy - xy * xy;
            const int64_t step_x = 2 * (yy * pull_x - xy * pull_y) / determinant;
            const int64_t step_y = 2 * (xx * pull_y - xy * pull_x) / determinant;
            c->own.x = within(c->own.x + (step_x - step_x / 2), FARTHEST);
            c->own.y = within(c->own.y + (step_y - step_y / 2), FARTHEST);
        }
}

/* Whether the cells' means in the two frames have too little to do with each other, at any brightness, and
 * differ by more than their noise, while few cells have found a sure match. */
static int is_another_scene(const field *f) {
    const cell *end = f->cells + f->columns * f->rows;
    int64_t count = 0, a = 0, b = 0, aa = 0, bb = 0, ab = 0, noise = 0, matches = 0;
    for (const cell *c = f->cells; c < end; c++) {
        if (c->picture_mean < 0) continue;
        matches += c->xx + c->yy > SURE;
        count++, a += c->mosaic_mean, b += c->picture_mean, ab += c->mosaic_mean * c->picture_mean;
        aa += c->mosaic_mean * c->mosaic_mean, bb += c->picture_mean * c->picture_mean;
    }
    if (4 * count < end - f->cells) return 1;
    if (4 * matches > count) return 0;
    aa = (aa - a / count * a - a % count * a / count) / count;
    bb = (bb - b / count * b - b % count * b / count) / count;
    ab = (ab - a / count * b - a % count * b / count) / count;
    /* The noise is the misfit that a quarter of the cells stay under, to an octave. */
    for (int64_t under = 0; 4 * under < end - f->cells;) {
        noise = 2 * noise + 1, under = 0;
        for (const cell *c = f->cells; c < end; c++) under += c->misfit <= noise;
    }
    const int64_t explained = ab > 0 ? ab * ab / (bb + 1) : 0;
    return aa - explained > aa * 2 / 5 + noise * f->overlap / 16;
}

static size_t cell_count(const l3_layout *l) {
    return (size_t)l3_cells(l->width) * (size_t)l3_cells(l->height);
}

L3_INLINE int search(const l3_layout *l, const int16_t *mosaic, const int16_t *picture, l3_vector *vectors,
                     void *work, moment_finder *const find) {
    greys levels[MAX_LEVELS];
    field f = {.cells = work};
    const box b = grey_box(l);
    const int32_t top =
        build_pyramid(l, b, mosaic, picture, (uint16_t *)(f.cells + cell_count(l)), levels) - 1;
    int is_cut = 0;
    for (int32_t level = top; level >= 0; level--) {
        const int32_t columns = f.columns, rows = f.rows;
        const greys *g = f.greys = levels + level;
        f.columns = l3_cells(g->width), f.rows = l3_cells(g->height);
        f.overlap = l3_max(b.width * b.height >> 2 * level, 2);
        f.per_pixel = (512 << 16) / l3_max(g->width, g->height);
        EACH (a, 6) f.camera[a / 3][a % 3] *= 2;
        choose(&f, vectors, columns, rows, level == top ? 5 : level > 1 ? 2 : 0);
        for (int32_t round = 0; round <= l3_min(level, 2); round++) {
            measure(&f, find);
            for (int32_t wide = level == top ? 8 : 2; wide > 1 && level && !round; wide /= 2)
                fit_camera(&f, wide * L3_SUBPIXEL);
            fit_camera(&f, L3_SUBPIXEL / 2);
            for (int32_t sweep = 0; sweep < 2; sweep++) relax(&f, sweep);
        }
        if (level == l3_min(top, 1)) is_cut = is_another_scene(&f);
        for (int32_t row = 0, i = 0; row < f.rows; row++)
            for (int32_t column = 0; column < f.columns; column++, i++) {
                const cell *c = f.cells + i;
                const point v = level ? c->own : plus(camera_at(&f, column, row), c->own);
                vectors[i] = (l3_vector){v.x, v.y, as_given(l, c->mosaic_mean), as_given(l, c->picture_mean)};
            }
    }
    return is_cut;
}

#ifdef L3_X86
__attribute__((target("avx2"))) static int search_avx2(const l3_layout *l, const int16_t *mosaic,
                                                       const int16_t *picture, l3_vector *vectors,
                                                       void *work) {
    return search(l, mosaic, picture, vectors, work, find_moments_avx2);
}
#endif

size_t l3_motion_bytes(const l3_layout *l) {
    if (!l || l->tile_width < 1 || l->tile_height < 1 || l->tile_width > L3_MAX_SITES / l->tile_height ||
        l->width < l->tile_width || l->height < l->tile_height ||
        l3_max(l->width, l->height) > L3_MAX_MOVING_SIDE || l->depth > L3_MAX_DEPTH ||
        (uint64_t)l->width * (uint64_t)l->height > SIZE_MAX / 16)
        return 0;
    for (int32_t i = 0; i < l->tile_width * l->tile_height; i++)
        if (l->channels[i] >= l->depth) return 0;
    return cell_count(l) * sizeof(cell) + 2 * pyramid_numbers(l);
}

l3_status l3_find_motion(const l3_layout *l, const int16_t *mosaic, const int16_t *picture,
                         l3_vector *vectors, int32_t *is_cut, void *work, size_t work_bytes) {
    if (!l || !mosaic || !picture || !vectors || !is_cut || !work || (uintptr_t)work % 4)
        return L3_BAD_ARGUMENT;
    if (!l3_motion_bytes(l)) return L3_BAD_SIZE;
    if (work_bytes < l3_motion_bytes(l)) return L3_SHORT_BUFFER;
    if (!l3_has_path(l->path)) return L3_UNSUPPORTED;
    *is_cut = 0;
    if (l3_min(l->width, l->height) < L3_CELL)
        for (size_t i = 0; i < cell_count(l); i++) vectors[i] = (l3_vector){0, 0, 0, -1};
#ifdef L3_X86
    else if (l->path != L3_PORTABLE && l3_has_path(L3_AVX2))
        *is_cut = search_avx2(l, mosaic, picture, vectors, work);
#endif
    else *is_cut = search(l, mosaic, picture, vectors, work, find_moments);
    return L3_OK;
}
