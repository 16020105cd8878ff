/* The motion search. From the smallest greys to the largest, each cell takes the best of a few vectors. Its
 * cost about that vector is then a parabola, and all parabolas are solved together: for the camera's overall
 * motion, and for what each cell adds to that, which is drawn to its neighbours' and to nothing. */
#include "l3_moving.h"

#define COHESION 60 /* how firmly a cell is held to a neighbour that moves alike, per square pixel */
#define LOYALTY 90  /* and to the camera's motion */
#define GIVE 6      /* the difference at which such a bond has half its stiffness, in steps of a vector */
#define SURE 1024   /* the weight of a cell whose match is no accident */
#define MOST_VOTERS 2048   /* cells that the camera's motion is fitted to */
#define FARTHEST (1 << 19) /* in steps of a vector; it keeps all sums within their bits */
#define MAX_LEVELS 12
#define LEAST_SIDE 24  /* of the smallest grey */
#define SLACK 32       /* numbers that a loop over whole vectors may read beyond the last row */
#define FEW_CELLS 1024 /* which are not worth cutting into strips */
#define STRETCHES 256  /* beyond which a bond has its least stiffness */

typedef struct {
    uint16_t to_neighbour[STRETCHES], to_camera[STRETCHES];
} bonds;

static int32_t within(int64_t a, int32_t most) { return (int32_t)(a < -most ? -most : a > most ? most : a); }

/* A step of weighted least squares for the camera's motion. Cells much further from it than `tolerance` are
 * taken for things that move. They stay where they are, as do those that were ahead of it; the rest come
 * along. */
static void fit_camera(l3_field *f, int32_t tolerance) {
    int64_t normal[6][6] = {{0}}, pulls[6] = {0}, steps[6] = {0};
    const int32_t count = f->columns * f->rows;
    for (int32_t i = 0; i < count; i += count / MOST_VOTERS | 1) {
        const l3_cell *c = f->cells + i;
        const l3_point at = l3_place(f, i % f->columns, i / f->columns);
        const l3_point camera = l3_camera_motion(f, i % f->columns, i / f->columns);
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
    l3_field change = *f;
    EACH (a, 6) {
        change.camera[a / 3][a % 3] = (int32_t)-steps[a];
        f->camera[a / 3][a % 3] = within(f->camera[a / 3][a % 3] + steps[a], 16 * FARTHEST);
    }
    l3_cell *c = f->cells;
    for (int32_t row = 0; row < f->rows; row++)
        for (int32_t column = 0; column < f->columns; column++, c++) {
            const l3_point stayed = l3_plus(c->own, l3_camera_motion(&change, column, row)), none = {0, 0};
            if (l3_min(l3_distance(stayed, none), L3_SUBPIXEL) < l3_distance(c->own, none)) c->own = stayed;
        }
}

/* The stiffness of a bond. It gives way when it is stretched, so the edges of moving things stay sharp. */
static void find_bonds(bonds *b) {
    for (int32_t d = 0; d < STRETCHES; d++) {
        b->to_neighbour[d] = (uint16_t)(16 * GIVE * GIVE * COHESION / (GIVE * GIVE + d * d) + 1);
        b->to_camera[d] = (uint16_t)(16 * GIVE * GIVE * LOYALTY / (GIVE * GIVE + d * d) + 1);
    }
}

static int32_t stretch(l3_point a, l3_point b) { return l3_min(l3_distance(a, b), STRETCHES - 1); }

/* Moves each cell in turn to where its parabola and its bonds balance. */
static void relax(const l3_field *f, const bonds *b, int is_backwards) {
    for (int32_t r = 0; r < f->rows; r++)
        for (int32_t k = 0; k < 2 * ((f->columns + 1) / 2); k++) {
            /* Every other cell first, so that none waits for the one before. */
            const int32_t half = (f->columns + 1) / 2, column = k < half ? 2 * k : 2 * (k - half) + 1;
            const int32_t row = is_backwards ? f->rows - 1 - r : r;
            if (column >= f->columns) break;
            l3_cell *c = f->cells + row * f->columns + column;
            const l3_cell *around[4] = {column ? c - 1 : c, column + 1 < f->columns ? c + 1 : c,
                                        row ? c - f->columns : c, row + 1 < f->rows ? c + f->columns : c};
            const l3_point v = l3_plus(l3_camera_motion(f, column, row), c->own);
            const int64_t x = c->anchor.x - v.x, y = c->anchor.y - v.y;
            int64_t stiffness = b->to_camera[stretch(c->own, (l3_point){0, 0})];
            int64_t pull_x = c->pull.x + c->xx * x + c->xy * y - stiffness * c->own.x;
            int64_t pull_y = c->pull.y + c->xy * x + c->yy * y - stiffness * c->own.y;
            EACH (i, 4) {
                const int64_t own = around[i] == c ? 0 : b->to_neighbour[stretch(c->own, around[i]->own)];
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
static int is_another_scene(const l3_field *f) {
    const l3_cell *end = f->cells + f->columns * f->rows;
    int64_t count = 0, a = 0, b = 0, aa = 0, bb = 0, ab = 0, noise = 0, matches = 0;
    for (const l3_cell *c = f->cells; c < end; c++) {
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
        for (const l3_cell *c = f->cells; c < end; c++) under += c->misfit <= noise;
    }
    const int64_t explained = ab > 0 ? ab * ab / (bb + 1) : 0;
    return aa - explained > aa * 2 / 5 + noise * f->overlap / 16;
}

/* Whether a box holds the tile's own shares of the channels wherever it lies. */
static int is_colour_blind(const l3_layout *l, int32_t side) {
    const int32_t sites = l->tile_width * l->tile_height;
    for (int32_t at = 0; at < sites; at++) {
        int32_t excess[L3_MAX_DEPTH] = {0};
        for (int32_t i = 0; i < sites; i++) excess[l->channels[i]] -= side * side;
        for (int32_t i = 0; i < side * side; i++) {
            const int32_t y = (at / l->tile_width + i / side) % l->tile_height;
            excess[l->channels[y * l->tile_width + (at + i % side) % l->tile_width]] += sites;
        }
        for (int32_t c = 0; c < l->depth; c++)
            if (excess[c]) return 0;
    }
    return 1;
}

/* The smallest box whose mean shows nothing of the tile: 2x2 for Bayer, and 3x3 for X-Trans. */
static void choose_box(l3_sources *s) {
    s->box_width = s->layout->tile_width, s->box_height = s->layout->tile_height;
    for (int32_t side = 4; side >= 2; side--)
        if (is_colour_blind(s->layout, side)) s->box_width = s->box_height = side;
}

/* From eight times a grey to the numbers that it was made of. */
static int16_t as_given(const l3_layout *l, int16_t mean) {
    if (!l->is_linear || mean < 0) return mean;
    return (int16_t)l3_min(l3_max((mean + 4) / 8, (mean - 8 * 1024) * 4 / 3), INT16_MAX);
}

static size_t cell_count(const l3_layout *l) {
    return (size_t)l3_cells(l->width) * (size_t)l3_cells(l->height);
}

static int32_t strips_of(int32_t rows, int32_t strip_rows) { return (rows + strip_rows - 1) / strip_rows; }

/* Room for both pyramids and the strips' rows, in numbers. */
static size_t pyramid_numbers(const l3_layout *l) {
    return ((size_t)l->width * (size_t)l->height * 2 / 3 + SLACK) * 4 +
           (size_t)strips_of(l->height, L3_STRIP) * l3_strip_numbers(l);
}

/* Returns how many levels there are. */
static int32_t build_pyramid(l3_sources *s, uint16_t *room, l3_greys levels[MAX_LEVELS],
                             const l3_threads *threads) {
    const l3_layout *l = s->layout;
    const l3_mover *mover = l3_mover_for(l->path);
    int32_t count = 0;
    do {
        const int32_t width = l->width >> count, height = l->height >> count;
        levels[count++] = (l3_greys){width, height, room, room + (size_t)width * (size_t)height};
        room += 2 * (size_t)width * (size_t)height;
    } while (l3_min(l->width, l->height) >> count >= LEAST_SIDE);
    memset(room, 0, 2 * SLACK);
    s->greys = levels[0], s->rows = room + SLACK;
    l3_spread(threads, mover->make_greys, s, strips_of(l->height, L3_STRIP));
    for (const l3_greys *g = levels; g < levels + count - 1; g++) {
        mover->halve(g->mosaic, g->width, g->height, s->rows, g[1].mosaic);
        mover->halve(g->picture, g->width, g->height, s->rows, g[1].picture);
    }
    return count;
}

int l3_search(const l3_layout *l, const int16_t *mosaic, const int16_t *picture, l3_vector *vectors,
              void *work, const l3_threads *threads) {
    if (l3_min(l->width, l->height) < L3_CELL) {
        for (size_t i = 0; i < cell_count(l); i++) vectors[i] = (l3_vector){0, 0, 0, -1};
        return 0;
    }
    l3_sources sources = {.layout = l, .mosaic = mosaic, .picture = picture};
    l3_field f = {.cells = work, .above.vectors = vectors};
    l3_greys levels[MAX_LEVELS];
    bonds b;
    choose_box(&sources), find_bonds(&b);
    const int32_t top = build_pyramid(&sources, (uint16_t *)(f.cells + cell_count(l)), levels, threads) - 1;
    int is_cut = 0;
    for (int32_t level = top; level >= 0; level--) {
        const l3_greys *g = f.greys = levels + level;
        f.above.columns = f.columns, f.above.rows = f.rows;
        f.columns = l3_cells(g->width), f.rows = l3_cells(g->height);
        f.strip_rows = f.columns * f.rows > FEW_CELLS ? L3_STRIP / L3_CELL : f.rows;
        f.overlap = l3_max(sources.box_width * sources.box_height >> 2 * level, 2);
        f.per_pixel = (512 << 16) / l3_max(g->width, g->height);
        f.radius = level == top ? 5 : level > 1 ? 2 : 0;
        EACH (a, 6) f.camera[a / 3][a % 3] *= 2;
        for (int32_t round = 0; round <= l3_min(level, 2); round++) {
            f.chooses = !round;
            l3_spread(threads, l3_mover_for(l->path)->match, &f, strips_of(f.rows, f.strip_rows));
            for (int32_t wide = level == top ? 8 : 2; wide > 1 && level && !round; wide /= 2)
                fit_camera(&f, wide * L3_SUBPIXEL);
            fit_camera(&f, L3_SUBPIXEL / 2);
            for (int32_t sweep = 0; sweep < 2; sweep++) relax(&f, &b, sweep);
        }
        if (level == l3_min(top, 1)) is_cut = is_another_scene(&f);
        for (int32_t row = 0, i = 0; row < f.rows; row++)
            for (int32_t column = 0; column < f.columns; column++, i++) {
                const l3_cell *c = f.cells + i;
                const l3_point v = level ? c->own : l3_plus(l3_camera_motion(&f, column, row), c->own);
                vectors[i] = (l3_vector){v.x, v.y, as_given(l, c->mosaic_mean), as_given(l, c->picture_mean)};
            }
    }
    return is_cut;
}

typedef struct {
    l3_job *job;
    const void *work;
    int32_t count, threads;
} batch;

static void take_share(const void *whole, int32_t thread) {
    const batch *b = whole;
    const int32_t end = (int32_t)((int64_t)b->count * (thread + 1) / b->threads);
    for (int32_t i = (int32_t)((int64_t)b->count * thread / b->threads); i < end; i++) b->job(b->work, i);
}

void l3_spread(const l3_threads *threads, l3_job *job, const void *work, int32_t count) {
    const batch b = {job, work, count,
                     threads && threads->run ? l3_max(l3_min(threads->count, count), 1) : 1};
    if (b.threads > 1) threads->run(threads->context, take_share, &b, b.threads);
    else take_share(&b, 0);
}

const l3_mover *l3_mover_for(int32_t path) {
#ifdef L3_X86
    if ((path == L3_FASTEST || path == L3_AVX512) && l3_has_path(L3_AVX512)) return &l3_avx512_mover;
    if ((path == L3_FASTEST || path == L3_AVX2) && l3_has_path(L3_AVX2)) return &l3_avx2_mover;
#endif
    (void)path;
    return &l3_portable_mover;
}

size_t l3_motion_bytes(const l3_layout *l) {
    if (!l || l->tile_width < 1 || l->tile_height < 1 ||
        l3_max(l->tile_width, l->tile_height) > L3_MAX_TILE || l->width < l->tile_width ||
        l->height < l->tile_height || l3_max(l->width, l->height) > L3_MAX_MOVING_SIDE ||
        l->depth > L3_MAX_DEPTH || (uint64_t)l->width * (uint64_t)l->height > SIZE_MAX / 16)
        return 0;
    for (int32_t i = 0; i < l->tile_width * l->tile_height; i++)
        if (l->channels[i] >= l->depth) return 0;
    return cell_count(l) * sizeof(l3_cell) + 2 * pyramid_numbers(l);
}

l3_status l3_find_motion(const l3_layout *l, const int16_t *mosaic, const int16_t *picture,
                         l3_vector *vectors, int32_t *is_cut, void *work, size_t work_bytes) {
    if (!l || !mosaic || !picture || !vectors || !is_cut || !work || (uintptr_t)work % 4)
        return L3_BAD_ARGUMENT;
    if (!l3_motion_bytes(l)) return L3_BAD_SIZE;
    if (work_bytes < l3_motion_bytes(l)) return L3_SHORT_BUFFER;
    if (!l3_has_path(l->path)) return L3_UNSUPPORTED;
    *is_cut = l3_search(l, mosaic, picture, vectors, work, NULL);
    return L3_OK;
}

l3_status l3_warp(const l3_layout *l, const int16_t *picture, const l3_vector *vectors, int16_t *moved) {
    if (!l || !picture || !vectors || !moved) return L3_BAD_ARGUMENT;
    if (!l3_motion_bytes(l)) return L3_BAD_SIZE;
    if (!l3_has_path(l->path)) return L3_UNSUPPORTED;
    for (int32_t y = 0; y < l->height; y += L3_SQUARE)
        l3_mover_for(l->path)->warp(l, picture, vectors, y, 0, l->width,
                                    moved + (size_t)y * (size_t)l->width * (size_t)l->depth);
    return L3_OK;
}
