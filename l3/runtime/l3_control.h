/* What changes from frame to frame in a camera: exposure, white balance, colours, shading and noise.
 * C99, in integers; no heap, no global state.
 *
 *     l3_control control = {0};
 *     for (;;) {
 *         l3_exposure taken = l3_expected_exposure(&control, &controls);   // or what the sensor reports
 *         l3_meter_start(&zones, &tuning, width, height, 0, 0);
 *         for (y = 0; y < height; y++) l3_meter_row(&zones, &tuning, y, levels[y]);
 *         l3_control_observe(&control, &tuning, &controls, &zones, taken);
 *         l3_control_prepare(&control, &tuning, &controls, taken, &parameters);
 *         ...render the frame, and send parameters.request to the sensor...
 *     }
 *
 * A frame that is metered as it streams past is prepared first, and observed afterwards.
 *
 * A level is linear, with black at 0 and white at L3_WHITE. In a gain, a share or stops, L3_ONE is 1. */
#ifndef L3_CONTROL_H
#define L3_CONTROL_H

#include "l3.h"

#ifdef __cplusplus
extern "C" {
#endif

#define L3_TUNING_VERSION 1
#define L3_WHITE (1 << 24)
#define L3_ONE (1 << 16)
#define L3_MAX_CHANNELS 64 /* of a tile, and of a model's outputs */
#define L3_METERED 4       /* the most channels that are metered */
#define L3_ZONES_X 16
#define L3_ZONES_Y 12
#define L3_ZONES (L3_ZONES_X * L3_ZONES_Y)
#define L3_SAMPLES_X 128    /* private: the most samples across a frame */
#define L3_METER_BINS 224   /* 8 to a stop, from a level of 1 */
#define L3_SHADING_ONE 4096 /* a gain of 1 in a shading grid */
#define L3_MAX_SENSOR_DELAY 7

/* l3_tuning_info.balancing: whether a filter that knows only one light is given balanced codes. With the last
 * one, the model's own colours then stand as they are. */
enum { L3_BALANCE_AFTER = 0, L3_BALANCE_FIRST, L3_BALANCE_FIRST_AT_NIGHT, L3_BALANCE_ONLY };

/* The numbers at the head of a tuning. Those up to `origin_y` are public, and so are `infrared` and the look.
 */
typedef struct {
    int32_t tile_height, tile_width, channels, outputs;
    int32_t bits;                     /* of the codes that the sensor sends */
    int32_t black_level, white_level; /* linear codes */
    int32_t expansion_entries;        /* 0 for a sensor that does not compand */
    int32_t width, height;            /* of the frames that it was tuned on, or 0 */
    int32_t origin_x, origin_y; /* where those frames start in the model's tile, whose sites these are */
    int32_t defect_count, lights, noises, curve_points;
    int32_t shading_lights, shading_planes, shading_rows, shading_columns; /* all 0 without shading */
    int32_t metered[L3_METERED]; /* the channels that tell the light's colour, then any infrared, or -1 */
    int32_t colours;             /* how many of those tell its colour */
    int32_t infrared;            /* the infrared channel, or -1 */
    int32_t is_previewed;        /* the lights' matrices take the metered channels to linear sRGB */
    int32_t stray;               /* how many stops a white may lie from the tuned lights' */
    int32_t balancing;
    int32_t night_below, day_above;   /* the visible share of the light at which the picture changes */
    int32_t stops, tone_map, sharpen; /* the look */
} l3_tuning_info;

typedef struct {
    int32_t gain;       /* of the sensor */
    int32_t shot, read; /* the variance of a level is shot * level + read^2 */
} l3_noise;

/* Points into a blob, which must outlive it. Lights run from warm to cool, in mireds (10^6 / K) times 256. */
typedef struct {
    l3_tuning_info info;
    const uint8_t *channel_of_site;
    const int32_t *model_neutral; /* by channel, the white that the filter was trained on */
    const int32_t *expansion;     /* null, or the linear code for each of the sensor's */
    /* The rest is private. */
    const uint8_t *plane_of_site; /* the site's plane of shading */
    const int32_t *blacks;        /* by site, the level of its own black over `black_level` */
    const int32_t *ceilings;      /* by channel, the level from which a sample is clipped */
    const int32_t *leaks;         /* by channel, what it sees of the light that the infrared one sees */
    const int32_t *defects;       /* row, column, row, column, ..., in reading order */
    const int32_t *mireds;
    const int32_t *neutrals;    /* [lights][channels]: the response to white in stops, without leaks */
    const int32_t *matrices;    /* [lights][3][channels]: from balanced channels to linear sRGB */
    const int32_t *to_channels; /* [channels][outputs]: from the model's results to the filter's input */
    const int32_t *to_grey;     /* [outputs]: from them to the picture at night */
    const int32_t *to_infrared; /* [outputs]: and to the infrared plane; zeros if the model gives none */
    const l3_noise *noises;     /* by rising gain */
    const uint16_t *curve;      /* null, or what becomes of the sRGB values 0, 1/256, ... 1, up to 65535 */
    const int32_t *shading_mireds;
    const uint16_t *shading; /* [lights][planes][rows][columns], from edge to edge of the frame */
} l3_tuning;

/* A sensor's exposure. Zeros stand for one that is not known. */
typedef struct {
    int32_t time_us, gain;
} l3_exposure;

/* What the user sets. Zero is the default of every member, and leaves it to the camera. */
typedef struct {
    int32_t exposure; /* a gain, in place of automatic exposure */
    int32_t stops;    /* added to either */
    int32_t tone_map; /* highlights will be compressed, so expose for the middle of the scene */
    int32_t kelvin;   /* the light, in place of automatic white balance */
    /* Or the gains that make white grey, by channel, once infrared is removed. A 0 follows the others. */
    int32_t balance[L3_MAX_CHANNELS];
    int32_t saturation;             /* added to 1, so -L3_ONE gives grey */
    int32_t night;                  /* 1 for grey, and -1 for colour */
    int32_t shot_noise, read_noise; /* in place of the tuning's */
    /* The sensor's limits, and its setting at the start. Without `longest`, nothing is asked of it. */
    l3_exposure shortest, longest, first;
    int32_t sensor_delay; /* frames that still come with the old exposure after a request */
    int32_t mains_hz;     /* 50 or 60: long exposures then last whole flickers of a lamp */
} l3_controls;

/* What was metered in a frame. A sample is the mean of each metered channel over two tiles. */
typedef struct {
    int32_t means[L3_ZONES][L3_METERED];                /* levels */
    uint8_t counts[L3_ZONES], clipped_counts[L3_ZONES]; /* of samples */
    uint16_t histogram[L3_METER_BINS];                  /* of every sample's highest channel */
    uint32_t places[L3_METER_BINS]; /* the sum of how far up its bin each lies, in 1/256 of a stop */
    int32_t samples, clipped;
    /* The rest is private. */
    int32_t width, height, origin_x, origin_y, rows, columns, weights[L3_METERED];
    int32_t tiles[L3_SAMPLES_X][2][L3_METERED];
    uint8_t clips[L3_SAMPLES_X];
    int64_t sums[L3_ZONES_X][L3_METERED];
} l3_zones;

/* All that one frame is rendered with. */
typedef struct {
    int32_t exposure;                    /* a gain on linear sRGB, up to 2^14 */
    int32_t neutral[L3_MAX_CHANNELS];    /* each channel's level on grey; the highest metered one is 1 */
    int32_t gains[L3_MAX_CHANNELS];      /* on the mosaic, before the filter */
    int32_t matrix[3 * L3_MAX_CHANNELS]; /* 3 rows of `outputs`: from results to balanced linear sRGB */
    int32_t infrared[L3_MAX_CHANNELS];   /* from results to the infrared plane */
    int32_t middle, peak;                /* levels before `exposure`: the scene's geometric mean and top */
    int32_t shot_noise, read_noise;      /* of the sensor's levels, before `gains` */
    const uint16_t *shading[2];          /* null, or the tuning's grids for the two nearest lights */
    int32_t shading_share;               /* of the second */
    int32_t kelvin;
    int32_t pace;        /* the share of the way that all else which is kept steady should go in this frame */
    int32_t night;       /* the share of grey in `matrix` */
    l3_exposure request; /* what the sensor should take next */
} l3_parameters;

/* What a frame says of its scene, in stops where the sensor's exposure is 1. Private. */
typedef struct {
    int32_t light, middle, peak; /* levels: of the scene's middle half, its geometric mean, and its top */
    int32_t total, sensor;       /* the exposure that the picture wants, and that the sensor wants */
    int32_t mired, strays[L3_METERED]; /* the nearest tuned light, and how far white lies from it */
} l3_scene;

/* What a camera remembers. Start with zeros. Its members are private. */
typedef struct {
    l3_scene shown, steady, seen[2];
    l3_exposure requests[L3_MAX_SENSOR_DELAY + 1]; /* the newest first */
    int32_t frames, calm, since_change, is_night, doubt, night;
} l3_control;

/* Checks a blob's checksum and every size and index in it. The blob must be aligned to 4 bytes. */
L3_API l3_status l3_open_tuning(l3_tuning *tuning, const void *blob, size_t size);

/* Starts to meter a frame whose first pixel lies at this place in the tile. */
L3_API void l3_meter_start(l3_zones *zones, const l3_tuning *tuning, int32_t width, int32_t height,
                           int32_t origin_x, int32_t origin_y);

/* Whether a row is metered. At most about 200 rows are. */
L3_API int l3_meters_row(const l3_zones *zones, const l3_tuning *tuning, int32_t y);

/* Takes a whole row of levels, before shading and gains. Rows must come once each, from the top down. */
L3_API void l3_meter_row(l3_zones *zones, const l3_tuning *tuning, int32_t y, const int32_t *levels);

/* The exposure of the next frame to be observed, if the sensor follows every request. */
L3_API l3_exposure l3_expected_exposure(const l3_control *control, const l3_controls *controls);

/* Learns from a frame that the sensor took with the exposure `taken`. Zones without samples are ignored. */
L3_API void l3_control_observe(l3_control *control, const l3_tuning *tuning, const l3_controls *controls,
                               const l3_zones *zones, l3_exposure taken);

/* Gives the parameters for such a frame. Before any was observed, they are for daylight at a gain of 1. */
L3_API void l3_control_prepare(const l3_control *control, const l3_tuning *tuning,
                               const l3_controls *controls, l3_exposure taken, l3_parameters *parameters);

#ifdef __cplusplus
}
#endif
#endif
