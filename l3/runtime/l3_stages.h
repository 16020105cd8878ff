/* What the camera's schedule in l3_camera_rows.c asks of the stages, and what they share.
 *
 * A stage takes one row. Rows in the scratch have room for whole batches and a border, so every loop covers a
 * batch, which is what compilers vectorise. The bits do not depend on its size. */
#ifndef L3_STAGES_H
#define L3_STAGES_H

#include "l3_camera.h"
#include "l3_octaves.h"

#define L3_BORDER 32                  /* columns on either side of a row; more than a tile */
#define L3_MOST_LEVEL ((1 << 28) - 1) /* and less than that the least */
#define L3_LISTED (-(1 << 28))        /* stands in for the level of a listed defect */
#define L3_NEIGHBOURS 8               /* of its own channel, by which a pixel is judged */
#define L3_MOST_REACH 32              /* rows, of the search for defects */
#define L3_MOST_WINDOW 3              /* pixels, to the nearest of every colour */
#define L3_SPAN 16                    /* pixels over which a smooth field is taken to be straight */

/* Exposed light has white at 2^20 and ends four stops above it. */
#define L3_LIT_BITS 20
#define L3_MOST_LIT (1 << 24)
#define L3_KNEE (25 << 15)  /* where the shoulder starts. White then lies on one of its knots */
#define L3_SHOULDER_BITS 15 /* its knots lie 8 to a stop of the light above the knee plus 2^15 */
#define L3_CURVE_BITS 12    /* the tone curve's lie 32 to a stop of l3_on_curve plus 2^12 */
#define L3_TONE_FLOOR                                                                                        \
    (-16 * L3_STOP) /* local gains lie two stops apart, from this much under exposed white */

#define L3_GRID_ROOM 65 /* the most points of shading across a frame */

typedef l3_camera_stream l3_flow;

typedef struct l3_stages {
    void (*read)(const l3_flow *s, int32_t y, const void *row, int32_t *levels);
    void (*mend)(l3_flow *s, int32_t y, uint8_t *found);
    void (*recover)(const l3_flow *s, int32_t y, int32_t *levels);
    void (*colour)(const l3_flow *s, int32_t y, const int32_t *results, size_t pitch);
    void (*tone)(const l3_flow *s, int32_t y, const int32_t *results, size_t pitch);
    void (*write)(const l3_flow *s, int32_t y, l3_output image, uint8_t *chroma);
    void (*to_planes)(const l3_flow *s, const void *row, int32_t count, int32_t *planes);
    void (*from_planes)(const l3_flow *s, int32_t *planes, int32_t count, void *row);
} l3_stages;

extern const l3_stages l3_portable_stages, l3_avx2_stages, l3_avx512_stages;

static inline int l3_is_open(const l3_camera *c) {
    return c && c->slots && (c->format.samples == L3_UINT16 || l3_is_srgb(c->format.samples));
}

static inline int32_t l3_span(const l3_camera *c) {
    return c->tuning.info.white_level - c->tuning.info.black_level;
}

/* A sensor's response bends before it clips, so the last hundredth counts as clipped too. */
static inline int32_t l3_ceiling(const l3_camera *c, int32_t channel) {
    return c->tuning.ceilings[channel] - c->tuning.ceilings[channel] / 100;
}

/* White ends just short of the tone curve's last knot. */
L3_SMALL int32_t l3_on_curve(int32_t light) {
    return l3_min(light - (light >> 8), (1 << L3_LIT_BITS) - (1 << L3_CURVE_BITS) - 1);
}

/* Whether a stage is to run. */
static inline int l3_runs(const l3_camera *c, int32_t stage) { return !(c->look.skip & stage); }

/* The site of the tuning's tile at which a pixel lies. */
static inline int32_t l3_site_of(const l3_camera *c, int32_t x, int32_t y) {
    const l3_tuning_info *n = &c->tuning.info;
    return l3_wrap(y + c->format.origin_y, n->tile_height) * n->tile_width +
           l3_wrap(x + c->format.origin_x, n->tile_width);
}

static inline int32_t l3_channel_of(const l3_camera *c, int32_t x, int32_t y) {
    return c->tuning.channel_of_site[l3_site_of(c, x, y)];
}

/* Highlights and tones know a channel by its slot. Infrared has none, and many channels share four. */
static inline int32_t l3_slot_of(const l3_camera *c, int32_t channel) {
    const int32_t infrared = c->tuning.info.channels > 1 ? c->tuning.info.infrared : -1;
    return channel == infrared ? L3_RECOVERED
                               : (channel - (infrared >= 0 && channel > infrared)) % L3_RECOVERED;
}

static inline int32_t l3_channel_in(const l3_camera *c, int32_t slot) {
    return slot +
           (c->tuning.info.channels > 1 && c->tuning.info.infrared >= 0 && slot >= c->tuning.info.infrared);
}

/* The rows on either side that each stage looks at, or that stand in for those beyond the frame. */
static inline int32_t l3_defect_reach(const l3_camera *c) {
    return l3_max(2 * c->tuning.info.tile_height - 1, 2);
}

static inline int32_t l3_highlight_reach(const l3_camera *c) {
    return c->window ? l3_max(c->window, c->tuning.info.tile_height - 1) : 0;
}

static inline size_t l3_picture_pixel_bytes(int32_t samples) {
    return samples == L3_UINT16 ? 6 : l3_pixel_bytes(NULL, samples);
}

static inline size_t l3_picture_row_bytes(const l3_format *f) {
    return l3_picture_pixel_bytes(f->samples) *
           (size_t)(f->width + (f->samples == L3_YUYV ? f->width % 2 : 0));
}

/* The place two tiles further in stands for one beyond the frame, so no pixel is its own neighbour. */
static inline int32_t l3_folded(int32_t place, int32_t size, int32_t tile) {
    const int32_t far = place < 0 ? place + 2 * tile : place < size ? place : place - 2 * tile;
    return far >= 0 && far < size ? far : l3_inside(place, size, tile, 0);
}

/* Row `y` of a ring whose stage looks `reach` rows up and down. */
static inline int32_t *l3_ring_row(const l3_flow *s, int32_t *ring, int32_t reach, int32_t y) {
    return ring + (size_t)(y % (2 * reach + 1)) * s->pitch + L3_BORDER;
}

/* A toned row has a plane for each of red, green and blue, and these. */
enum { L3_LUMA = 3, L3_LUMA_NOISE, L3_INFRARED, L3_TONED_PLANES };

static inline uint16_t *l3_toned_row(const l3_flow *s, int32_t y) {
    return s->toned.ring + (size_t)(y % 3) * L3_TONED_PLANES * s->pitch + L3_BORDER;
}

static inline size_t l3_field_pitch(size_t pitch) { return pitch / L3_SPAN + L3_MAX_BATCH; }

/* A pattern holds a number for each pixel of a batch and its border, from any place in the tile. */
#define L3_PATTERN (L3_MAX_BATCH + 2 * L3_BORDER)
enum {
    L3_CHANNEL_PATTERN,
    L3_PLANE_PATTERN,
    L3_BLACK_PATTERN,
    L3_CEILING_PATTERN,
    L3_LIMIT_PATTERN,
    L3_MEAN_PATTERNS
};
#define L3_PATTERNS (L3_MEAN_PATTERNS + L3_RECOVERED)

/* The first of the patterns for the batch at `x` in row `y`. They lie L3_PATTERN apart. */
static inline int32_t *l3_patterns(const l3_flow *s, int32_t x, int32_t y) {
    const l3_tuning_info *n = &s->camera->tuning.info;
    return s->patterns + l3_wrap(y, n->tile_height) * L3_PATTERNS * L3_PATTERN + L3_BORDER / 2 +
           x % n->tile_width;
}

/* Where a pixel lies among `count` nodes from edge to edge, with 65536 from one to the next. */
static inline int32_t l3_among_nodes(int32_t place, int32_t size, int32_t count) {
    return (int32_t)((2 * (int64_t)place + 1) * (count - 1) * 32768 / size);
}

/* Between two of `count` values that lie `step` apart, and straight on beyond them. */
static inline int32_t l3_between(const int32_t *values, int32_t count, size_t step, int32_t place) {
    const int32_t first = l3_clamp(place >> 16, 0, l3_max(count - 2, 0));
    const int32_t *low = values + (size_t)first * step;
    return count < 2 ? *low : *low + l3_scaled(low[step] - *low, place - first * 65536, 16);
}

/* From l3_camera.c. */
int32_t l3_members(const l3_camera *c, int32_t slot, int32_t x, int32_t y, int32_t reach);

/* From l3_camera_start.c: what the filter is told of a frame, and the start of a part that has been checked.
 */
l3_levels l3_filter_levels(const l3_camera *c, int32_t *gains);
l3_format l3_filter_format(const l3_camera *c, const l3_levels *levels);
l3_status l3_camera_begin(l3_flow *s, const l3_camera *c, const l3_part *part, void *scratch, size_t bytes);

/* From l3_camera_rows.c: makes the next row of `levels`, if it can be made. */
int l3_make_levels(l3_flow *s);

/* From l3_look.c: what the stages take from the parameters and the settings. */
void l3_set_curve(l3_camera *c);
void l3_set_look(l3_camera *c);
void l3_set_shoulder(l3_look *look);

/* From l3_survey.c: the statistics behind highlights and tone, and what is made of them. Rows of levels come
 * from the top down; a row of linear sRGB is three planes. */
void l3_start_survey(l3_camera *c, int is_linear);
int l3_surveys_row(const l3_camera *c, int32_t y);
void l3_survey_row(l3_camera *c, int32_t y, const int32_t *levels, size_t pitch);
int32_t l3_log_shading(const l3_camera *c, int32_t slot, int32_t down, int32_t across);
void l3_learn_tints(l3_camera *c);
void l3_learn_tones(l3_camera *c);

/* From l3_infrared.c: the rows of its ring, which is null if the filter clips none; then, for each row of
 * `levels` and for part of a row of the plane. */
int32_t l3_excess_rows(const l3_camera *c);
void l3_start_excess(l3_flow *s, uint16_t *ring);
void l3_keep_excess(const l3_flow *s, int32_t y);
void l3_add_excess(const l3_flow *s, int32_t left, int32_t y, int32_t count, int32_t *levels);

/* From l3_defects.c. `rows` points at the pixel's own row among those around it. */
void l3_find_neighbours(const l3_camera *c, int8_t (*neighbours)[L3_NEIGHBOURS][2]);
int l3_is_defect(const l3_flow *s, const int32_t *const *rows, int32_t x, int32_t y);
int32_t l3_filled(const l3_flow *s, const int32_t *const *rows, int32_t x, int32_t y);
void l3_mark_listed(const l3_camera *c, int32_t y, int32_t *levels);

/* The deviation of a level, from the look's noise. */
#define L3_DEVIATION(log, power, look_shot, look_knee, level)                                                \
    power(((look_shot) + log(l3_max(level, 0) + (look_knee))) >> 1)

#endif
