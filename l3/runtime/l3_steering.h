/* What the control algorithms share. Most of their arithmetic is in stops: log2, with L3_ONE for 1. */
#ifndef L3_STEERING_H
#define L3_STEERING_H

#include "l3_control.h"
#include "l3_kernel.h" /* for memcpy and its kin, which a bare processor has no header for */

#define STOPS(count) ((int32_t)((count)*L3_ONE))
#define WHITE_STOPS STOPS(24)
#define BIN_STOPS (L3_ONE / 8)
#define MOST_DIMMING STOPS(0.5) /* of a picture whose sensor is on its way down */
#define MIRED(kelvin) (256000000 / (kelvin))

static inline int32_t lesser(int32_t a, int32_t b) { return a < b ? a : b; }
static inline int32_t greater(int32_t a, int32_t b) { return a > b ? a : b; }
static inline int32_t distance(int32_t a, int32_t b) { return a > b ? a - b : b - a; }
static inline int32_t held(int64_t value, int32_t low, int32_t high) {
    return value < low ? low : value > high ? high : (int32_t)value;
}

/* A value times a gain, rounded, and saturated so that no tuning can make a sum of two overflow. */
static inline int32_t scaled(int32_t value, int32_t gain) {
    return held(((int64_t)value * gain + L3_ONE / 2) >> 16, -(1 << 30) + 1, (1 << 30) - 1);
}

static inline int32_t mixed(int32_t from, int32_t to, int32_t share) {
    return (int32_t)(from + ((((int64_t)to - from) * share + L3_ONE / 2) >> 16));
}

/* log2 to `bits` binary places, and 0 for a value under 1. Each squaring of the mantissa yields one. */
static inline int32_t rough_stops(int64_t value, int bits) {
    int32_t stops = STOPS(30);
    if (value < 1) return 0;
    for (; value >> 31; value >>= 1) stops += L3_ONE;
    uint32_t mantissa = (uint32_t)value;
    for (int step = 16; step; step /= 2)
        if (!(mantissa >> (31 - step))) mantissa <<= step, stops -= step * L3_ONE;
    for (int32_t bit = L3_ONE / 2; bits--; bit /= 2) {
        mantissa = (uint32_t)((uint64_t)mantissa * mantissa >> 30);
        uint32_t carry = mantissa >> 31;
        mantissa >>= carry, stops += (int32_t)carry * bit;
    }
    return stops;
}

static inline int32_t stops_of(int64_t value) { return rough_stops(value, 16); }
static inline int32_t stops_of_gain(int64_t gain) { return stops_of(gain) - STOPS(16); }

/* 2^stops, up to 2^30, by the exponential series. */
static inline int32_t value_of(int32_t stops) {
    if (stops < -L3_ONE || stops >= STOPS(30)) return stops < 0 ? 0 : 1 << 30;
    const int64_t ln2 = 744261118, x = (stops & (L3_ONE - 1)) * ln2 >> 16;
    int64_t power = 1 << 30;
    for (int term = 7; term; term--) power = (1 << 30) + (int32_t)(power * x >> 30) / term;
    return (int32_t)(((power >> (29 - (stops >> 16))) + 1) >> 1);
}

static inline int32_t gain_of(int32_t stops) { return value_of(stops + STOPS(16)); }

static inline int32_t primary_luminance(int primary) {
    return primary == 0 ? 13933 : primary == 1 ? 46871 : 4732;
}

/* A place among falling mireds: between `first` and `second`, with a `share` of the second. */
typedef struct {
    int32_t first, second, share;
} l3_between;

static inline l3_between between(const int32_t *mireds, int32_t count, int32_t mired) {
    l3_between place = {0, 0, 0};
    while (place.second < count - 1 && mireds[place.second] > mired) place.first = place.second++;
    int32_t length = mireds[place.first] - mireds[place.second];
    if (length) place.share = held((int64_t)(mireds[place.first] - mired) * L3_ONE / length, 0, L3_ONE);
    return place;
}

/* A light as the channels see it. */
typedef struct {
    int32_t mired;
    int32_t neutral[L3_MAX_CHANNELS]; /* as in l3_parameters */
    int32_t gains[L3_MAX_CHANNELS];   /* that take that grey to 1, once infrared is removed */
} l3_white;

/* l3_meter.c: a zone's metered levels after shading and without infrared leaks. It returns the highest
 * level as the sensor gave it. */
int32_t l3_zone_levels(const l3_tuning *tuning, const l3_zones *zones, int32_t zone, int32_t mired,
                       int32_t levels[L3_METERED]);

/* l3_balance.c. The first sets the light of `scene`, unless no zone lies above the level `dark`. The last
 * gives the visible share of the light, or -1 if there is too little of either to tell. */
void l3_estimate_light(const l3_tuning *tuning, const l3_zones *zones, int32_t dark, l3_scene *scene);
void l3_white_of(const l3_tuning *tuning, const l3_controls *controls, const l3_scene *scene,
                 l3_white *white);
int32_t l3_visible_share(const l3_tuning *tuning, const l3_zones *zones, int32_t dark);

/* l3_exposure.c. The second sets the levels and exposures of `scene`; `white` is null for a grey picture. */
l3_noise l3_noise_at(const l3_tuning *tuning, const l3_controls *controls, l3_exposure taken);
void l3_estimate_exposure(const l3_tuning *tuning, const l3_controls *controls, const l3_zones *zones,
                          const l3_white *white, l3_exposure taken, l3_scene *scene);
l3_exposure l3_split_exposure(const l3_controls *controls, int32_t stops);

static inline int32_t exposure_stops(l3_exposure exposure) {
    return stops_of(exposure.time_us) + (exposure.gain > 0 ? stops_of_gain(exposure.gain) : 0);
}

/* A zone's samples, times 256, falling quickly to 0 as some are clipped. */
static inline int32_t sound_samples(const l3_zones *zones, int32_t zone) {
    const int32_t count = zones->counts[zone],
                  share = 256 * (count - zones->clipped_counts[zone]) / greater(count, 1);
    return count * (share * share * share >> 16) * share >> 8;
}

/* The deviation of a level in the dark, with half a code for the error of the black level. */
static inline int32_t dark_deviation(const l3_tuning *tuning, l3_noise noise) {
    return greater(greater(noise.read, L3_WHITE / 2 / (tuning->info.white_level - tuning->info.black_level)),
                   1);
}

#endif
