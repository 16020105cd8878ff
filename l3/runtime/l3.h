/* The L3 runtime: renders raw frames with a learned table. C99; no heap, no stdio, no global state.
 *
 * The caller owns every buffer. An open table is read-only, so threads may share it; each needs its own
 * scratch. Every path gives the same bits. Build with -DL3_NO_FLOAT to leave out L3_FLOAT32, and with
 * -DL3_PORTABLE_ONLY to leave out the vector paths. MIT licence. */
#ifndef L3_H
#define L3_H

#include <stddef.h>
#include <stdint.h>

#ifdef __cplusplus
extern "C" {
#endif

#ifndef L3_API
#define L3_API
#endif

#define L3_BLOB_VERSION 1
#define L3_MAX_SIDE (1 << 20) /* pixels */

typedef enum {
    L3_OK = 0,
    L3_BAD_ARGUMENT, /* a null or misaligned pointer, or an unknown option */
    L3_BAD_SIZE,     /* a frame under one tile, a region outside it, or a stride under a row */
    L3_SHORT_BUFFER,
    L3_NOT_A_TABLE,
    L3_BAD_VERSION,
    L3_DAMAGED,     /* a wrong checksum, size or index in the blob */
    L3_UNSUPPORTED, /* a path or sample type that this build or processor lacks */
    L3_OUT_OF_TURN  /* a push with rows waiting to be pulled, or after the frame's last row */
} l3_status;

enum { L3_UINT16 = 0, L3_FLOAT32, L3_SRGB8 };                      /* l3_format.samples */
enum { L3_FASTEST = 0, L3_PORTABLE, L3_AVX2, L3_AVX512, L3_NEON }; /* l3_format.path */

/* The numbers at the head of a blob. */
typedef struct {
    int32_t tile_height, tile_width, patch, block, outputs;
    int32_t views, bands, cases, features, two_sided, classes, filters, weight_bits;
    int32_t black_level, white_level, margin, pivot, saturated, noise_shift, shift;
    uint32_t scale_bits, offset_bits; /* IEEE 754 singles: value = sample / scale - offset */
    int32_t passes, darkest;          /* of smoothing; 0 without it */
} l3_info;

/* Points into a blob, which must outlive it. Only `info` is public. */
typedef struct {
    l3_info info;
    int32_t period_y, period_x, pairs, steps, groups, byte_gate;
    const int32_t *ceilings, *views, *band_edges, *feature_bias, *feature_shifts, *noise, *index;
    const int32_t *gains, *biases, *srgb_matrix;
    const int16_t *tap_cases, *level_weights, *features, *scores;
    const int32_t *axes, *axis_biases, *inverse;
    const uint16_t *srgb_curve, *precisions, *paces, *saturations;
    const void *weights;
} l3_table;

/* A frame and what to make of it. Zero is the default of every member but the size. */
typedef struct {
    int32_t width, height;
    int32_t origin_x, origin_y; /* where the first pixel lies on the sensor, for crops */
    int32_t signed_codes;       /* the codes are int16_t: noise that was not clipped at zero */
    int32_t samples;            /* `outputs` interleaved samples a pixel; three for L3_SRGB8 */
    int32_t path;
    /* For L3_SRGB8, in place of the table's: 3 rows of `outputs` factors (65536 is 1) and a constant. */
    const int32_t *srgb_matrix;
} l3_format;

typedef struct {
    int32_t x, y, width, height;
} l3_region;

/* Rows in memory. Both numbers are in bytes; a stride of 0 means that the rows are packed. */
typedef struct {
    const void *data;
    size_t size, stride;
} l3_input;

typedef struct {
    void *data;
    size_t size, stride;
} l3_output;

/* The blocks that are smoothed for a region. Its members are private. */
typedef struct {
    int32_t top, rows, columns, indent;
    size_t whole, pitch; /* the columns in whole runs, and with a spare one */
    int16_t *planes;
    int32_t *wide;
} l3_grid;

/* A frame in progress. Its members are private. */
typedef struct {
    const l3_table *table;
    const struct l3_kernel *kernel;
    l3_format format;
    l3_region region;
    int32_t left, right, bottom, columns, next_row, next_block_row, slid, pushed;
    int16_t *lines;
    uint16_t *ring;
    int32_t *results;
    size_t row_stride;
    void *work;
    l3_grid grid;
} l3_stream;

/* Checks a blob's checksum and every size and index in it. The blob must be aligned to 4 bytes; 64 is
 * fastest. `size` may exceed the blob, as a flash partition does. */
L3_API l3_status l3_open(l3_table *table, const void *blob, size_t size);

/* The scratch that l3_render or a stream needs, at any alignment; 0 if the format is not valid. */
L3_API size_t l3_scratch_bytes(const l3_table *table, const l3_format *format);

/* Renders a region of a frame, or all of it if `region` is null. `codes` holds the whole frame and `image`
 * the region alone; they must not overlap. Regions join without seams, so threads can take one each. */
L3_API l3_status l3_render(const l3_table *table, const l3_format *format, const l3_region *region,
                           l3_input codes, l3_output image, void *scratch, size_t scratch_bytes);

/* Streaming: start a frame, then after each push, pull until no rows come. A pull writes up to
 * `info.block` rows, so `image` must hold that many. */
L3_API l3_status l3_start(l3_stream *stream, const l3_table *table, const l3_format *format, void *scratch,
                          size_t scratch_bytes);
L3_API l3_status l3_push(l3_stream *stream, const uint16_t *codes, size_t count);
L3_API l3_status l3_pull(l3_stream *stream, l3_output image, int32_t *rows);

/* Whether this build and this processor have a path. */
L3_API int l3_has_path(int32_t path);
L3_API const char *l3_status_text(l3_status status);

#ifdef __cplusplus
}
#endif
#endif
