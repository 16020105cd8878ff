/* The L3 runtime: renders raw frames with a learned table or neural filter, both of which are an l3_table
 * here. C99; no heap, no stdio, no global state.
 *
 * The caller owns every buffer. An open table is read-only, so threads may share it; each needs its own
 * scratch. Every path gives the same bits. Build with -DL3_NO_FLOAT to leave out L3_FLOAT32, and with
 * -DL3_PORTABLE_ONLY to leave out the other paths. MIT licence.
 *
 * `l3 export` puts the model in table.c, which is not part of the library. Build with both, as in
 * `cc my.c table.c libl3.a`, and include table.h. This renders a frame of 16-bit codes to 8-bit sRGB:
 *
 *     l3_table table;
 *     l3_format format = {.width = 640, .height = 480, .samples = L3_SRGB8};
 *     if (l3_open(&table, table_blob, sizeof table_blob) != L3_OK) return 1;
 *     size_t bytes = l3_scratch_bytes(&table, &format);
 *     void *scratch = malloc(bytes);
 *     l3_input in = {codes, 640 * 480 * 2, 0};
 *     l3_output out = {rgb, 640 * 480 * 3, 0};
 *     l3_status status = l3_render(&table, &format, NULL, in, out, scratch, bytes);
 *
 * There is no automatic exposure: the sensor's white is sRGB's, unless you give an srgb_matrix. */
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

#define L3_BLOB_VERSION 3 /* the latest: a table is version 1, and a neural filter version 2 or 3 */
#define L3_MAX_WHITE (1 << 24)
#define L3_MAX_SIDE (1 << 20) /* pixels */
#define L3_MAX_SITES 256
#define L3_BINS 256

typedef enum {
    L3_OK = 0,
    L3_BAD_ARGUMENT, /* a null or misaligned pointer, or an unknown option */
    L3_BAD_SIZE,     /* a frame under one tile, a region outside it, or a stride under a row */
    L3_SHORT_BUFFER,
    L3_NOT_A_TABLE,
    L3_BAD_VERSION,
    L3_DAMAGED,     /* a wrong checksum, size or index in the blob */
    L3_UNSUPPORTED, /* a path or sample type that this build or processor lacks */
    L3_OUT_OF_TURN, /* a push with rows waiting to be pulled, or after the frame's last row */
    L3_BAD_LEVELS,  /* a black level, white level or gain that is out of range */
    L3_IS_REMOSAIC, /* 8-bit colour or an odd origin, asked of a table that gives a Bayer frame */
    L3_IS_FINISHED, /* a camera was given a model whose results have their tone curve already */
    L3_WRONG_TUNING /* a tuning for another tile, or for a model with other outputs */
} l3_status;

/* l3_format.packing: how a row stores its codes. */
enum {
    L3_CODES16 = 0, /* uint16_t, with the code in the low bits */
    L3_CODES8,
    L3_MIPI10, /* CSI-2 RAW10: the high bytes of 4 pixels, then their low bits */
    L3_MIPI12, /* the same, of 2 pixels */
    L3_MIPI14, /* the same, of 4 pixels */
    L3_10P,    /* GenICam: one stream of bits, the lowest first */
    L3_12P,
    L3_12PACKED, /* GigE Vision: as L3_MIPI12, with the low bits in the middle byte */
    L3_CODES24,  /* three bytes, the lowest first */
    L3_CODES32,  /* int32_t, which may lie below 0 and above white */
    L3_FLOATS    /* IEEE 754 singles, with black at 0 and white at 1 whatever the levels say */
};

/* l3_format.samples: what a pixel of the image is. L3_SRGB8 to L3_NV12 are made of the same 8-bit sRGB. */
enum {
    L3_UINT16 = 0, /* `outputs` interleaved results, saturated; a remosaic's at the white level */
    L3_FLOAT32,    /* `outputs` interleaved values, not clipped */
    L3_SRGB8,      /* the bytes R, G, B */
    L3_RGBA,       /* the bytes R, G, B, 255 */
    L3_BGRA,       /* the bytes B, G, R, 255 */
    L3_RGB565,     /* 16 bits, little-endian, with red at the top */
    L3_YUYV,       /* the bytes Y, Cb, Y, Cr for two pixels; chroma is their mean */
    L3_NV12,       /* a plane of Y, and one of Cb, Cr for the mean of each 2x2 pixels */
    L3_PLANES32    /* in each row, a run of int32_t for each output: 256 times the results, not clipped */
};

enum { L3_BT709 = 0, L3_BT601 };                                                /* l3_format.yuv_matrix */
enum { L3_FASTEST = 0, L3_PORTABLE, L3_AVX2, L3_AVX512, L3_NEON, L3_CORTEX_M }; /* l3_format.path */
enum { L3_OTHER = 0, L3_RED, L3_GREEN, L3_BLUE };                               /* l3_colour_at */

/* The numbers at the head of a blob. docs/fixed-point.md shows where each is used. */
typedef struct {
    int32_t tile_height, tile_width;  /* of the colour filter array. Its pixels, row by row, are the sites */
    int32_t patch;                    /* the side of the square of codes that a filter reads */
    int32_t block;                    /* the side of the square of pixels that it yields: 1 or 2 */
    int32_t outputs;                  /* results a pixel */
    int32_t views;                    /* phase variants: the patterns of colours that a patch can hold */
    int32_t bands, cases;             /* level bands and saturation cases; a pair of them is a context */
    int32_t features, two_sided;      /* the gate's responses, and how many of them count by magnitude */
    int32_t classes;                  /* that the gate chooses between */
    int32_t filters, weight_bits;     /* how many filters are stored, and the width of their weights */
    int32_t black_level, white_level; /* the codes of no light and of saturation */
    int32_t margin;                   /* codes below 0 and above white that still count */
    int32_t pivot;                    /* the zero point, taken from each code so that it fits int16_t */
    int32_t saturated;                /* the least code, less the zero point, that counts as clipped */
    int32_t noise_shift, shift;       /* the bits dropped from the gate's noise term, and from a result */
    uint32_t scale_bits, offset_bits; /* IEEE 754 singles: value = result / scale - offset */
    int32_t passes, darkest;          /* of smoothing, and its least luminance; 0 without it */
} l3_info;

/* Points into a blob, which must outlive it. Only `info` is public. */
typedef struct {
    l3_info info;
    int32_t period_y, period_x, pairs, steps, groups, byte_gate, is_remosaic, has_straight_curve;
    const int32_t *ceilings, *views, *band_edges, *feature_bias, *feature_shifts, *noise, *index;
    const int32_t *gains, *biases, *srgb_matrix;
    const int16_t *tap_cases, *level_weights, *features, *scores;
    const int32_t *axes, *axis_biases, *inverse;
    const uint16_t *srgb_curve, *inverse_ranges, *pass_scales, *chroma_gains;
    const void *weights;
    const uint8_t *colours, *channels;
    const struct l3_program *program;     /* null unless it is a neural filter */
    const struct l3_extension *extension; /* null before version 3 */
    const struct l3_layer *layers;
    const struct l3_read *reads;
} l3_table;

typedef struct {
    int32_t x, y, width, height;
} l3_region;

/* Rows in memory. Both numbers are in bytes; a stride of 0 means that no bytes lie between the rows. */
typedef struct {
    const void *data;
    size_t size, stride;
} l3_input;

typedef struct {
    void *data;
    size_t size, stride;
} l3_output;

/* A frame's own levels and white balance. Its codes are moved to the table's levels as they are read. */
typedef struct {
    int32_t black_level, white_level; /* 0 <= black < white <= L3_MAX_WHITE */
    const int32_t *gains; /* null, or one for each site: 65536 is 1, and 256 times that the most */
} l3_levels;

/* Of the codes of a region, before levels and gains. Rendering adds to it, so start with zeros. */
typedef struct {
    uint64_t sums[L3_MAX_SITES], counts[L3_MAX_SITES]; /* by site */
    uint64_t histogram[L3_BINS];                       /* the last bin also takes every higher code */
    int32_t bin_width; /* in codes: the least power of two for which the bins reach the white level */
} l3_statistics;

/* A frame and what to make of it. Zero is the default of every member but the size. What it points to must
 * last, unchanged, until the frame is done. */
typedef struct {
    int32_t width, height;
    int32_t origin_x, origin_y; /* where the first pixel lies in the tile: for crops and other Bayer orders */
    int32_t signed_codes;       /* the codes are int16_t; not with packing, expansion, levels or statistics */
    int32_t samples;
    int32_t path;
    /* From results to linear sRGB, in place of the table's: 3 rows of `outputs` factors (65536 is 1) and a
     * constant. It serves the samples from L3_SRGB8 to L3_NV12. */
    const int32_t *srgb_matrix;
    int32_t packing;
    /* For a sensor that compands: the linear code for each of its own, as from l3_expansion. Higher codes
     * take the last entry. Levels and statistics are of the linear codes. */
    const uint16_t *expansion;
    size_t expansion_entries;
    const l3_levels *levels;        /* null if the frame has the table's levels and white balance */
    l3_statistics *statistics;      /* null, or one for each thread */
    int32_t yuv_matrix, full_range; /* by default Y runs from 16 to 235, and Cb and Cr from 16 to 240 */
    l3_output chroma; /* L3_NV12's second plane. By default it follows the image's rows, with their stride */
    /* For a neural filter, in place of the noise that it was exported with: the variance of a code is
     * shot_noise * level + read_noise^2, after levels and gains, with black at 0 and white at 2^24. Less
     * noise means less denoising; for none, give 0 and 1. A table ignores both. */
    uint32_t shot_noise, read_noise;
    /* In place of `expansion`, for linear codes of more than 16 bits, as from l3_wide_expansion. */
    const int32_t *wide_expansion;
    /* A wide filter reaches this many stops above white, from -8 to 4: for highlights that were mended, or to
     * amplify a dark frame. The noise and the results keep the frame's white. Other tables ignore it. */
    int32_t headroom;
    struct l3_history *history; /* null, or what a temporal filter remembers: see l3_history.h */
} l3_format;

/* The blocks that are smoothed for a region. Its members are private. */
typedef struct {
    int32_t top, left, rows, columns;
    size_t whole, pitch; /* the columns in whole runs, and from one plane to the next */
    int16_t *fluxes, *firsts, *planes;
    int32_t *spans;
} l3_grid;

/* A frame in progress. Its members are private. */
typedef struct {
    const l3_table *table;
    const struct l3_kernel *kernel;
    l3_format format;
    l3_region region;
    int32_t left, right, bottom, columns, next_row, next_block_row, slid, pushed;
    int32_t level_shift, holds_rows, ring_rows;
    l3_input frame;
    int16_t *lines;
    uint16_t *ring;
    int32_t *results;
    uint8_t *colour_rows;
    size_t row_stride, pixel_bytes;
    void *work;
    l3_grid grid;
    struct {
        int16_t *lines;
        uint16_t *choices;
        int32_t slid, next_row;
    } late;
    struct {
        const struct l3_site_scale *sites; /* null unless rows are read as wide */
        int32_t black, clipped, shift;
    } wide;
    struct {
        uint32_t *planes, knee, root, lift, black, black_root;
        size_t *offsets, pitch;
        struct l3_moved *moved;
        l3_output image; /* where l3_render writes next */
    } neural;
} l3_stream;

/* Checks a blob's checksum and every size and index in it. The blob must be aligned to 4 bytes; 64 is
 * fastest. `size` may exceed the blob, as a flash partition does. */
L3_API l3_status l3_open(l3_table *table, const void *blob, size_t size);

/* The scratch that l3_render or a stream needs, at any alignment; 0 if the format is not valid. */
L3_API size_t l3_scratch_bytes(const l3_table *table, const l3_format *format);

/* Given this much scratch, a table that smooths filters each row once instead of twice. The bits are the
 * same. */
L3_API size_t l3_fast_scratch_bytes(const l3_table *table, const l3_format *format);

/* The bytes of one row of codes, and of a whole image with nothing between its rows; 0 if not valid. */
L3_API size_t l3_input_row_bytes(const l3_format *format);
L3_API size_t l3_image_bytes(const l3_table *table, const l3_format *format);

/* Whether it is a neural filter on 15-bit roots, which keeps the shadows of a frame of up to 24 bits. Any
 * other table takes such a frame too, but rounds it to its own codes. */
L3_API int l3_is_wide(const l3_table *table);

/* The colour of a site. It is L3_OTHER throughout in a tile of over 64 sites, and in a blob of version 0.1 of
 * the package. */
L3_API int32_t l3_colour_at(const l3_table *table, int32_t site);

/* Renders a region of a frame, or all of it if `region` is null. `codes` holds the whole frame and `image`
 * the region alone; they must not overlap. Regions join without seams, so threads can take one each.
 * Where chroma is shared, a region must begin and end between the pixels that share it. */
L3_API l3_status l3_render(const l3_table *table, const l3_format *format, const l3_region *region,
                           l3_input codes, l3_output image, void *scratch, size_t scratch_bytes);

/* Streaming: start a frame, then after each push, pull until no rows come. A pull writes up to
 * `info.block` rows, so `image` must hold that many. For L3_NV12 it writes two rows and one of chroma, and
 * the frame's height must be even. l3_push counts codes; l3_push_bytes takes a row of any packing. */
L3_API l3_status l3_start(l3_stream *stream, const l3_table *table, const l3_format *format, void *scratch,
                          size_t scratch_bytes);
L3_API l3_status l3_push(l3_stream *stream, const uint16_t *codes, size_t count);
L3_API l3_status l3_push_bytes(l3_stream *stream, const void *row, size_t size);
L3_API l3_status l3_pull(l3_stream *stream, l3_output image, int32_t *rows);

/* The most rows that a stream has taken and not given back, once it has been pulled. L3_NV12 adds one. */
L3_API int32_t l3_delay_rows(const l3_table *table);

/* A corner of the piecewise-linear curve by which a sensor compands. */
typedef struct {
    int32_t linear, code;
} l3_knee;

/* Fills `lookup` for l3_format.expansion; it needs the last knee's code + 1 entries. The knees rise from
 * (0, 0). `black` and `white` are in their linear units: black keeps its value, and a white above 65535 is
 * scaled down to that. */
L3_API l3_status l3_expansion(uint16_t *lookup, size_t entries, const l3_knee *knees, size_t count,
                              int32_t black, int32_t white);

/* The same for l3_format.wide_expansion, with no scaling. The last knee is at most L3_MAX_WHITE. */
L3_API l3_status l3_wide_expansion(int32_t *lookup, size_t entries, const l3_knee *knees, size_t count);

/* Whether this build and this processor have a path. */
L3_API int l3_has_path(int32_t path);
L3_API const char *l3_status_text(l3_status status);

#ifdef __cplusplus
}
#endif
#endif
