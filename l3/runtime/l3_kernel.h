/* What the scheduling in l3_render.c asks of a path.
 *
 * The line buffer holds `patch` rows of z, cut into columns as wide as a block, one column after another.
 * So every patch is contiguous. To move down a row, the buffer's start slides on by one block's width: the
 * new row of each column lands on the oldest row of the next. */
#ifndef L3_KERNEL_H
#define L3_KERNEL_H

#include "l3_history.h"
#include "l3_program.h"

/* The three functions that GCC and Clang expect even of a bare machine are all that is needed. */
#if __STDC_HOSTED__ || !defined(__GNUC__)
#include <string.h>
#else
#define memcpy __builtin_memcpy
#define memmove __builtin_memmove
#define memset __builtin_memset
#endif

/* A function marked L3_INLINE is compiled anew for each caller's constant arguments. */
#if defined(__GNUC__)
#define L3_RESTRICT __restrict
#define L3_INLINE L3_FUNCTION __attribute__((always_inline))
#elif defined(_MSC_VER)
#define L3_RESTRICT __restrict
#define L3_INLINE static __forceinline
#else
#define L3_RESTRICT restrict
#define L3_INLINE L3_FUNCTION
#endif

/* EACH is a short loop that is unrolled. ALONG is one to vectorise, which unrolling it first would prevent.
 */
#ifdef __GNUC__
#define EACH(i, count) _Pragma("GCC unroll 16") for (int i = 0; i < count; i++)
#define ALONG(i, count) _Pragma("GCC unroll 1") for (int i = 0; i < (int)(count); i++)
#else
#define ALONG(i, count) for (int i = 0; i < (int)(count); i++)
#define EACH(i, count) for (int i = 0; i < count; i++)
#endif

#if defined(__GNUC__) && defined(__ARM_FEATURE_SIMD32) && defined(__thumb2__) && !defined(L3_PORTABLE_ONLY)
#define L3_DSP 1
#endif

#if defined(__GNUC__) && __STDC_HOSTED__ && !defined(L3_PORTABLE_ONLY)
#if defined(__x86_64__) && (!defined(_WIN32) || defined(__clang__)) /* GCC misaligns vectors on that stack   \
                                                                     */
#define L3_X86 1
#elif defined(__aarch64__) && defined(__ARM_NEON)
#define L3_ARM 1
#endif
#endif

/* Up to `chunk` blocks of one phase in one row. */
typedef struct {
    const l3_table *table;
    int32_t view, count;
    const int16_t *patches; /* each starts period_x * patch taps after the one before */
    int32_t *results;       /* [group of 4 outputs][row of the block][pixel][4] */
    size_t row_stride;
    void *work;
    uint16_t
        *choices; /* null, or each block's context and class: read if `is_repeat`, and otherwise written */
    int32_t is_repeat;
} l3_run;

#define L3_CLASS_BITS 9 /* of a choice */

/* Results of `count` blocks in a row of smoothing's grid, from its block `first`. */
typedef struct {
    int32_t *results;
    int32_t row, first, count;
} l3_blocks;

typedef struct l3_kernel {
    int32_t chunk;
    int32_t lanes; /* 0 for the portable path, which transposes nothing and reads no patch beyond its run */
    void (*feed)(const l3_stream *stream, const uint16_t *codes);
    void (*compute)(const l3_run *run);
    void (*to_luma_chroma)(const l3_stream *stream, l3_blocks blocks, int is_entering);
    void (*diffuse)(const l3_stream *stream, int32_t row);
    void (*add_correction)(const l3_stream *stream, l3_blocks blocks);
    void (*emit)(const l3_stream *stream, const int32_t *results, size_t group_stride, int32_t pixels,
                 void *out);
    void (*read_row)(const l3_stream *stream, int32_t y, const void *row, l3_statistics *statistics,
                     uint16_t *codes);
    void (*pack_yuv)(const l3_stream *stream, uint8_t *top, uint8_t *bottom, l3_output image,
                     uint8_t *chroma);
    void (*run_program)(const l3_stream *stream);
    void (*emit_filtered)(const l3_stream *stream, const int32_t *results, int32_t first, int32_t pixels,
                          void *out);
    void (*read_wide_row)(const l3_stream *stream, int32_t y, const void *row, l3_statistics *statistics,
                          uint16_t *codes);
} l3_kernel;

extern const l3_kernel l3_portable_kernel, l3_avx2_kernel, l3_avx512_kernel, l3_neon_kernel,
    l3_cortex_m_kernel;

/* The remainder that is never negative. */
static inline int32_t l3_wrap(int32_t place, int32_t period) {
    const int32_t rest = place % period;
    return rest < 0 ? rest + period : rest;
}

/* A place beyond the frame copies one inside that lies whole tiles away: the nearest, or the first at or past
 * its mirror image. Copies of one tile repeat its noise, which a filter takes for detail. */
static inline int32_t l3_inside(int32_t place, int32_t size, int32_t tile, int mirrors) {
    if (0 <= place && place < size) return place;
    const int32_t beyond = place < 0 ? -place : place - size + 1;
    int32_t within = (2 * beyond + tile - 1) / tile * tile - beyond;
    if (!mirrors || within >= size) within = l3_wrap(-beyond, tile);
    return place < 0 ? within : size - 1 - within;
}

/* The rows at the top or the bottom of a frame that padding may copy. */
static inline int32_t l3_copied_rows(const l3_table *t) {
    return t->info.tile_height + (l3_on_wide_roots(t) ? t->info.patch / 2 : 0);
}

static inline int32_t l3_min(int32_t a, int32_t b) { return a < b ? a : b; }
static inline int32_t l3_max(int32_t a, int32_t b) { return a > b ? a : b; }
static inline uint16_t l3_saturate(int32_t value) { return (uint16_t)l3_min(l3_max(value, 0), 65535); }

/* The curve of a model whose results are gamma-encoded already, which needs no look-up. */
static inline uint16_t l3_straight_knot(uint16_t knot) {
    return (uint16_t)(255 * knot + ((uint8_t)knot > 128));
}

/* From l3_scratch.c: checks a frame and prepares a stream for a region of it, or for all if that is null. */
l3_status l3_begin(l3_stream *s, const l3_table *table, const l3_format *format, const l3_region *region,
                   void *scratch, size_t scratch_bytes);

/* From l3_render.c: row `y` of a frame as `feed` takes it. It may lie in the stream's ring. */
const uint16_t *l3_codes_of(const l3_stream *s, int32_t y, const void *row, l3_statistics *statistics);

/* And for a frame whose history has been moved: takes the rows as l3_follow converted them. */
void l3_take_followed(l3_stream *s);

/* Whether a history has been moved for such a frame. It is here so that a program without l3_follow links
 * nothing of it. */
static inline int l3_history_fits(const l3_history *h, const l3_table *t, const l3_format *f) {
    return h->table == t && h->used.data == h->memory && h->used.size <= h->bytes &&
           h->layout.width == f->width && h->layout.height == f->height &&
           h->layout.depth == l3_remembered(t) + 1 &&
           h->first_site == l3_wrap(f->origin_y, t->info.tile_height) * t->info.tile_width +
                                l3_wrap(f->origin_x, t->info.tile_width);
}

/* A history's picture is moved a row of squares at a time, into the scratch. */
#define L3_SQUARE (L3_CELL / 2)
struct l3_moved {
    int32_t end, unused[15]; /* the row below them, or 0; and room up to a cache line */
    int16_t pixels[];
};

/* From l3_format.c. The checks of buffers fill in strides of 0, and find NV12's plane of chroma. */
l3_status l3_check_format(const l3_table *table, const l3_format *format);
l3_status l3_check_rows(l3_input buffer, size_t *stride, size_t row_bytes, int32_t rows, size_t unit);
l3_status l3_check_output(l3_output *rows, size_t row_bytes, int32_t count, size_t unit);
l3_status l3_check_chroma(int32_t width, int32_t rows, l3_output luma, size_t stride, l3_output *chroma);
l3_status l3_check_codes(const l3_format *format, l3_input *codes);
l3_status l3_check_image(const l3_stream *s, int32_t rows, l3_output *image, l3_output *chroma);
size_t l3_pixel_bytes(const l3_table *table, int32_t samples);
void l3_count_row(const l3_stream *s, int32_t y, const uint16_t *codes, l3_statistics *statistics);
int32_t l3_bin_shift(const l3_stream *s, l3_statistics *statistics); /* and sets their bin_width */

/* From l3_wide.c. A wide row's level is (clip(code - black, -top, top) << shift) * factor >> 16. */
struct l3_site_scale {
    int32_t factor, top;
};

int l3_reads_wide(const l3_table *table, const l3_format *format);
l3_levels l3_frame_levels(const l3_table *table, const l3_format *format);
void l3_start_wide(l3_stream *s, struct l3_site_scale *sites);
void l3_count_wide(const l3_stream *s, int32_t x, int32_t y, const int32_t *codes, int32_t count,
                   l3_statistics *statistics);

/* A code above black is multiplied by its site's factor, of 15 bits, and loses `level_shift` bits. */
int32_t l3_level_shift(const l3_stream *s);
int32_t l3_level_factor(const l3_stream *s, int32_t site);

/* Factors, with 65536 for 1. Each of Cb and Cr has `half` of its own colour, less shares of the others. */
typedef struct {
    uint16_t luma[3], luma_bias, half, cb_red, cr_blue;
} l3_yuv;

l3_yuv l3_yuv_of(const l3_format *format);

static inline int32_t l3_packing_bits(int32_t packing) {
    static const uint8_t bits[] = {16, 8, 10, 12, 14, 10, 12, 12, 24, 32, 32};
    return bits[packing];
}

static inline int l3_is_wide_packing(int32_t packing) { return packing >= L3_CODES24; }
static inline int l3_is_srgb(int32_t samples) { return samples >= L3_SRGB8 && samples <= L3_NV12; }
static inline int l3_is_yuv(int32_t samples) { return samples == L3_YUYV || samples == L3_NV12; }

/* Whether a frame's rows differ from the codes that `feed` takes, or must be counted. */
static inline int l3_converts_rows(const l3_format *f) {
    return f->packing || f->expansion || f->wide_expansion || f->levels || f->statistics;
}

static inline int32_t l3_site(const l3_stream *s, int32_t x, int32_t y) {
    const l3_info *n = &s->table->info;
    return l3_wrap(y + s->format.origin_y, n->tile_height) * n->tile_width +
           l3_wrap(x + s->format.origin_x, n->tile_width);
}

/* Rows of sRGB wait as three planes for the neighbours that share their chroma. */
#define L3_MAX_BATCH 128
static inline size_t l3_colour_pitch(const l3_format *f) {
    return (size_t)(f->width / 64) * 64 + 2 * L3_MAX_BATCH + 64;
}

#define L3_MAX_BORDER 72  /* more than the columns on either side of `left` and `right` that `feed` reads */
#define L3_RUN 32         /* blocks that smoothing takes at a time, and its longest stride */
#define L3_SLIDE_ROWS 128 /* the line buffer is moved back to its start after so many rows */
#define L3_COLOUR_ROWS 3  /* a block's two, and one that waits for the row below it */

/* The part of a row that is converted. It starts on a whole group of any packing. */
static inline int32_t l3_first_read(const l3_stream *s) { return l3_max(s->left - L3_MAX_BORDER, 0) / 4 * 4; }
static inline int32_t l3_end_read(const l3_stream *s) {
    return l3_min(s->right + L3_MAX_BORDER, s->format.width);
}

/* The blocks on each side that a smoothed block depends on. Results wait in a ring of one row more. */
static inline int32_t l3_reach(const l3_table *t) { return (1 << t->info.passes) - 1; }

/* A table's results are rows of pixels of four outputs. A neural filter's are planes of blocks: for each
 * output, the upper left pixels, the upper right, the lower left and the lower right. */
static inline size_t l3_slot_words(const l3_table *t, size_t row_stride) {
    return t->program ? row_stride / 2 * (size_t)t->info.outputs
                      : row_stride * (size_t)(t->groups * t->info.block);
}

static inline size_t l3_plane_pitch(const l3_stream *s) { return s->row_stride / 8; }

static inline int32_t *l3_slot(const l3_stream *s, int32_t row) {
    return s->results + (size_t)(row & l3_reach(s->table)) * l3_slot_words(s->table, s->row_stride);
}

/* The bytes from one pixel to the next, where they are emitted. */
static inline size_t l3_pixel_step(const l3_stream *s) {
    return l3_is_yuv(s->format.samples) ? 1 : s->format.samples == L3_PLANES32 ? 4 : s->pixel_bytes;
}

/* Patches beyond a run that a vector path may read, so that it can share their columns. */
#define L3_OVERREACH 32

/* A vector path's work space in 32-bit words: features, transposed patches, their offsets, and a byte
 * gate's copies of its weights and its patches. */
static inline size_t l3_work_words(const l3_table *t, int32_t chunk) {
    const int32_t reach = chunk + L3_OVERREACH, features = t->info.features;
    const int32_t bytes = features * t->pairs / 2 + reach * t->period_x * t->info.patch / 4 + t->pairs + 4;
    return (size_t)(features / 2 * chunk + (t->pairs + 3) * reach + t->pairs + (t->byte_gate ? bytes : 0));
}

#endif
