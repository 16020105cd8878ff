/* What the motion search and the history ask of a path, and what they share.
 *
 * Work on whole frames is cut into strips that do not depend on each other, so the bits do not depend on how
 * many threads take them. */
#ifndef L3_MOVING_H
#define L3_MOVING_H

#include "l3_history.h"
#include "l3_kernel.h"

#define L3_STRIP 64    /* rows of pixels */
#define L3_MAX_TILE 16 /* pixels a side */

/* The grey pictures that the search compares. They have 12 bits, so that interpolating them in sixteenths
 * fits 16. */
typedef struct {
    int32_t width, height;
    uint16_t *mosaic, *picture;
} l3_greys;

/* The largest greys, and what they are made of: means over a box that shows nothing of the tile. */
typedef struct {
    const l3_layout *layout;
    const int16_t *mosaic, *picture;
    int32_t box_width, box_height;
    l3_greys greys;
    uint16_t *rows; /* l3_strip_numbers for each strip */
} l3_sources;

static inline size_t l3_strip_numbers(const l3_layout *l) {
    return (size_t)(l3_max(l->tile_height, 4) + 1) * (size_t)l->width + L3_MAX_SITES;
}

typedef struct {
    int32_t x, y;
} l3_point;

/* A cell's cost, as a parabola: d'·weight·d - 2 pull·d for a step d from `anchor`. A weight is the inverse of
 * a variance in square pixels, times 16. */
typedef struct {
    l3_point own; /* its motion, less the camera's */
    l3_point anchor, pull;
    int32_t xx, xy, yy;
    int32_t misfit; /* the sum of squared differences */
    int16_t mosaic_mean, picture_mean;
} l3_cell;

/* The cells of one size of the greys. */
typedef struct {
    const l3_greys *greys;
    l3_cell *cells;
    int32_t columns, rows, strip_rows;
    int32_t overlap;   /* how many pixels of the grey share their noise */
    int32_t per_pixel; /* turns a distance from the centre into 256ths of half the longer side, times 65536 */
    int32_t camera[2][3]; /* across and down: a shift, and what it gains at 256 across and down; in 16ths */
    int32_t chooses, radius; /* whether cells look for a better vector first, and how many pixels around */
    struct {
        const l3_vector *vectors;
        int32_t columns, rows;
    } above; /* the size before */
} l3_field;

static inline int32_t l3_distance(l3_point a, l3_point b) {
    return l3_max(a.x - b.x, b.x - a.x) + l3_max(a.y - b.y, b.y - a.y);
}

static inline l3_point l3_plus(l3_point a, l3_point b) { return (l3_point){a.x + b.x, a.y + b.y}; }

static inline l3_point l3_place(const l3_field *f, int32_t column, int32_t row) {
    return (l3_point){(column * L3_CELL + (L3_CELL - f->greys->width) / 2) * f->per_pixel >> 16,
                      (row * L3_CELL + (L3_CELL - f->greys->height) / 2) * f->per_pixel >> 16};
}

static inline l3_point l3_camera_motion(const l3_field *f, int32_t column, int32_t row) {
    const l3_point at = l3_place(f, column, row);
    int32_t v[2];
    EACH (k, 2) {
        const int64_t turn = (int64_t)f->camera[k][1] * at.x + (int64_t)f->camera[k][2] * at.y;
        v[k] = (int32_t)(f->camera[k][0] + (turn >> 8) + 8) >> 4;
    }
    return (l3_point){v[0], v[1]};
}

typedef struct {
    l3_job *make_greys; /* a strip, of l3_sources */
    l3_job *match;      /* a strip, of an l3_field */
    void (*halve)(const uint16_t *from, int32_t width, int32_t height, uint16_t *sums, uint16_t *to);
    void (*warp)(const l3_layout *l, const int16_t *picture, const l3_vector *vectors, int32_t y,
                 int32_t left, int32_t right, int16_t *moved);
    void (*load)(const l3_stream *s, int32_t fed);
    void (*keep)(const l3_stream *s, int32_t lag, int32_t row, int32_t block);
} l3_mover;

extern const l3_mover l3_portable_mover, l3_avx2_mover, l3_avx512_mover;

/* A hint that memory will be needed soon. It need not exist. */
static inline void l3_fetch(const void *start, size_t offset) {
#ifdef __GNUC__
    __builtin_prefetch((const void *)((uintptr_t)start + offset), 0, 2);
#else
    (void)start, (void)offset;
#endif
}

/* From l3_motion.c. `l3_search` is l3_find_motion for arguments that have been checked; it tells of a cut. */
const l3_mover *l3_mover_for(int32_t path);
int l3_search(const l3_layout *l, const int16_t *mosaic, const int16_t *picture, l3_vector *vectors,
              void *work, const l3_threads *threads);

/* Calls a job with each number under `count`. */
void l3_spread(const l3_threads *threads, l3_job *job, const void *work, int32_t count);

/* From l3_history.c: l3_follow, with a `read` of the caller's that gives l3_keep_row the rows from `top` to
 * `end`. The stream takes only the end of the scratch, and each thread needs `share` bytes. */
typedef void l3_reader(const void *source, const l3_stream *s, int32_t top, int32_t end, void *scratch,
                       size_t bytes);
l3_status l3_follow_rows(const l3_table *t, const l3_format *f, l3_reader *read, const void *source,
                         l3_output scratch, size_t share);
void l3_keep_row(const l3_stream *s, int32_t y, const void *row);

#endif
