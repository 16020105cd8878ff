/* A camera: from a sensor's codes to a finished picture. C99; integers, no heap and no global state.
 *
 *     codes -> defects, shading, highlights -> filter -> colour -> tone, sharpness -> picture
 *       `-> statistics -> l3_camera_steer -> the parameters of all of these
 *
 * With a whole frame in memory, each frame is metered on itself:
 *
 *     l3_camera_open(&camera, &table, &tuning, &format);
 *     for (;;) {
 *         l3_camera_meter(&camera, NULL, codes, scratch, bytes);
 *         l3_camera_steer(&camera, NULL);
 *         l3_camera_render(&camera, NULL, codes, image, scratch, bytes);
 *     }
 *
 * A stream of rows is metered as it passes, so it steers the next frame. The first has a gain of 1 and the
 * balance of daylight, unless they are set: drop it, or meter and steer on any frame before it.
 *
 *     l3_camera_start(&stream, &camera, scratch, bytes);
 *     for (each row) { l3_camera_push(&stream, row, size); while (pulled rows) l3_camera_pull(...); }
 *     l3_camera_steer(&camera, NULL);
 *
 * For the same parameters, every path, band and stream gives the same bytes. */
#ifndef L3_CAMERA_H
#define L3_CAMERA_H

#include "l3_control.h"
#include "l3_history.h"

#ifdef __cplusplus
extern "C" {
#endif

/* l3_settings.skip: the stages to leave out. */
enum {
    L3_DEFECTS = 1,       /* both the tuning's list and the search */
    L3_DEFECT_SEARCH = 2, /* the search alone */
    L3_SHADING = 4,
    L3_HIGHLIGHTS = 8, /* estimates for clipped samples */
    L3_COLOUR = 16,    /* the matrix: L3_AT_LINEAR then has the model's own outputs, and is the end */
    L3_ROLL_OFF = 32,  /* bending what is brighter than white into range, in place of clipping it */
    L3_CURVE = 64      /* the tuning's tone curve, which leaves sRGB's */
};

/* What the user chooses. It may change between frames. In each strength 65536 is 1, and 0 is off. */
typedef struct {
    l3_controls controls; /* exposure, balance and infrared: automatic, or set */
    int32_t skip;
    int32_t denoise;  /* a factor on the noise that a neural filter removes, up to 10 */
    int32_t tone_map; /* up to 1, which fits the scene's whole range into the picture */
    int32_t sharpen;  /* up to 4 */
} l3_settings;

/* The places between the stages. Levels, results and linear sRGB are int32_t with white at 2^24, or floats
 * with white at 1. A pixel's values are interleaved. */
enum {
    L3_AT_CODES = 0, /* the frame, as the format describes it */
    L3_AT_LEVELS,    /* the mended mosaic that the filter takes: 1 a pixel */
    L3_AT_RESULTS,   /* what the model makes of that: `outputs` a pixel */
    L3_AT_LINEAR,    /* linear sRGB before exposure: 3 a pixel, and highlights lie above white */
    L3_AT_PICTURE    /* the format's samples. L3_UINT16 is 16-bit sRGB */
};

/* A part of the work on a frame. */
typedef struct {
    int32_t from, to;   /* L3_AT_... */
    int32_t floats;     /* whether the input or output between the stages is floats */
    int32_t top, rows;  /* a band for one thread. The input is the whole frame, and the output the band */
    l3_output chroma;   /* L3_NV12's second plane, if it does not follow the image */
    l3_output infrared; /* null, or a uint16_t for each pixel: the infrared light, over its whole range */
    l3_output defects;  /* null, or a byte for each pixel: 1 where a defect was filled */
} l3_part;

/* These size private members, and may change. */
#define L3_RECOVERED 4   /* the most channels whose highlights are estimated */
#define L3_TINT_NODES 17 /* a side, from edge to edge of the frame */
#define L3_TONE_NODES 9
#define L3_TONE_BINS 16
#define L3_TONE_ROW (L3_TONE_NODES * L3_TONE_BINS)
#define L3_SURVEY_SIDE 96  /* samples */
#define L3_SURVEY_BINS 128 /* 4 to a stop, from a level of 1 */

/* What a frame shows of its highlights and its tones. Its members are private. */
typedef struct {
    int32_t is_linear, brightening, count, deep_blues, step_x, step_y, height, width, columns;
    int32_t sums[L3_SURVEY_SIDE][L3_RECOVERED], shares[L3_RECOVERED + 1], balance[3], least_blue;
    uint8_t clips[L3_SURVEY_SIDE];
    uint16_t histograms[1 + L3_RECOVERED][L3_SURVEY_BINS]; /* of the mean, and of each channel */
    int32_t tints[L3_TINT_NODES * L3_TINT_NODES][1 + L3_RECOVERED];
    int32_t tones[L3_TONE_NODES * L3_TONE_ROW][2];
} l3_survey;

/* What the stages take from the parameters, the settings and the surveys. Its members are private. */
typedef struct {
    int32_t frames, skip, maps_tone, sharpen, limits, headroom, peak, peaks[2], blue_lift, veil;
    int32_t log_gain, log_shot, log_read, noise_knee, log_neutrals[L3_RECOVERED];
    uint32_t shot_noise, read_noise;
    int32_t tints[L3_RECOVERED][L3_TINT_NODES][L3_TINT_NODES], shoulder[64], curve[256];
    int16_t gains[L3_TONE_NODES][L3_TONE_ROW];
} l3_look;

/* All that a camera remembers. It may be copied. */
typedef struct {
    l3_settings settings;     /* yours to change before l3_camera_steer */
    l3_parameters parameters; /* from l3_camera_steer, with the exposure that the sensor should take next */
    l3_format format;         /* of which the samples, YUV and chroma may change between frames */
    /* The rest is private. */
    const l3_table *table;
    l3_tuning tuning;
    l3_control control;
    l3_zones zones;
    l3_survey survey;
    l3_look look;
    int32_t is_streamed, slots, window;
    uint16_t plane_sites[L3_MAX_SITES];
} l3_camera;

/* A frame in progress. Its members are private. */
typedef struct {
    const l3_camera *camera;
    l3_camera *metered;
    const struct l3_stages *stages;
    l3_format format;
    l3_part part;
    l3_input frame;
    l3_stream filter;
    l3_levels filter_levels;
    struct {
        int32_t *ring, reach, next;
    } read, mended;
    struct {
        uint16_t *ring;
        int32_t reach, next;
    } toned;
    struct {
        int32_t black, most, least, shift, factor;
    } scale;
    struct {
        uint16_t *ring;
        int32_t rows, limit, down, across, weight;
    } excess;
    int32_t next_levels, next_out, waiting, taken; /* the last two are rows of the filter's results */
    int32_t searches, lists, shades, window, gives_infrared, mixes, planes, unit[2];
    uint8_t *colour_rows;
    int64_t pixel_share; /* of the width, times 2^32 */
    size_t pitch;
    uint16_t *codes;
    int32_t *patterns, *fields, *matrix, *levels, *results, *linear;
    int8_t (*neighbours)[8][2];
} l3_camera_stream;

/* The table and the tuning's blob must outlive the camera. Without a table, only the stages before it or
 * after it can run. The format's black and white levels and its expansion, if it has them, replace the
 * tuning's. Its gains, matrix, noise, headroom and statistics are not used. The settings start as the
 * tuning's. Listed defects count only in frames of the size that they were found in. */
L3_API l3_status l3_camera_open(l3_camera *camera, const l3_table *table, const l3_tuning *tuning,
                                const l3_format *format);

/* The scratch that any of the calls below needs, at any alignment. Each thread has its own. */
L3_API size_t l3_camera_scratch_bytes(const l3_camera *camera);

/* The bytes of a whole picture with nothing between its rows. */
L3_API size_t l3_camera_image_bytes(const l3_camera *camera);

/* Gathers the statistics of a frame from a sparse set of its rows. A null part is for codes. One that is
 * `from` L3_AT_LINEAR surveys a picture's tones, and leaves exposure and balance alone. */
L3_API l3_status l3_camera_meter(l3_camera *camera, const l3_part *part, l3_input in, void *scratch,
                                 size_t scratch_bytes);

/* Turns the statistics and the settings into parameters. `sensor` is the exposure that the metered frame had,
 * or null if the sensor follows each `parameters.request`, or takes none. */
L3_API l3_status l3_camera_steer(l3_camera *camera, const l3_exposure *sensor);

/* For parameters of your own, or settings that are to hold at once: it forgets the tones of earlier frames.
 */
L3_API l3_status l3_camera_apply(l3_camera *camera);

/* l3_follow for a camera whose format has a `history`: call it after steering, and before rendering.
 * It mends the frame, so the scratch is best l3_camera_scratch_bytes for each of the history's threads. */
L3_API l3_status l3_camera_follow(const l3_camera *camera, l3_input codes, void *scratch,
                                  size_t scratch_bytes);

/* A null part is the whole frame, from codes to picture. Threads may share the camera. A band of L3_NV12
 * starts on an even row. */
L3_API l3_status l3_camera_render(const l3_camera *camera, const l3_part *part, l3_input in, l3_output out,
                                  void *scratch, size_t scratch_bytes);

/* Streaming, from codes to picture: after each push, pull until no rows come. A pull writes one row, or for
 * L3_NV12 two and one of chroma after them. `infrared` is null, or takes as many rows of that plane. */
L3_API l3_status l3_camera_start(l3_camera_stream *stream, l3_camera *camera, void *scratch,
                                 size_t scratch_bytes);
L3_API l3_status l3_camera_push(l3_camera_stream *stream, const void *row, size_t size);
L3_API l3_status l3_camera_pull(l3_camera_stream *stream, l3_output image, const l3_output *infrared,
                                int32_t *rows);

/* The most rows that a stream has taken and not given back, once it has been pulled. */
L3_API int32_t l3_camera_delay_rows(const l3_camera *camera);

#ifdef __cplusplus
}
#endif
#endif
