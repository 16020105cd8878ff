/* Keeps what the frames say steady over time, and turns it into one frame's parameters.
 *
 * The scene is measured apart from the sensor's exposure, so the loop through the sensor has no feedback to
 * ring with. Each number is the median of three frames, which drops a flash, and then follows at a fixed
 * share of the way, which cannot overshoot: fast when the whole light has changed, and slowly otherwise. */
#include "l3_steering.h"

#define FAST (L3_ONE * 9 / 16)
#define PLAY STOPS(0.04)
#define PLAY_MIREDS (5 * 256)
#define WARY_FRAMES 6
#define SLOW_FRAMES 21
#define ARRIVED_STOPS STOPS(0.05)
#define NEW_LIGHT_STOPS STOPS(0.3)
#define NEW_LIGHT_MIREDS (30 * 256)
#define DOUBT_FRAMES 5 /* for which day or night must have seemed over */
#define FADE_FRAMES 8
#define DAYLIGHT MIRED(6504)
#define NUMBERS (sizeof(l3_scene) / sizeof(int32_t))

l3_exposure l3_expected_exposure(const l3_control *control, const l3_controls *controls) {
    const l3_exposure request = control->requests[held(controls->sensor_delay, 0, L3_MAX_SENSOR_DELAY)];
    return request.time_us ? request : controls->first;
}

/* Two thresholds and a delay keep the picture from hunting at dusk. */
static void follow_night(l3_control *control, const l3_tuning *tuning, int32_t visible) {
    const int is_over = visible >= 0 && (control->is_night ? visible > tuning->info.day_above
                                                           : visible < tuning->info.night_below);
    control->doubt = is_over ? control->doubt + 1 : 0;
    if (control->doubt >= (control->frames ? DOUBT_FRAMES : 1)) control->is_night ^= 1, control->doubt = 0;
    const int32_t step = control->frames ? L3_ONE / FADE_FRAMES : L3_ONE;
    control->night = held(control->night + (control->is_night ? step : -step), 0, L3_ONE);
}

static l3_scene median(const l3_scene *a, const l3_scene *b, const l3_scene *c) {
    int32_t x[NUMBERS], y[NUMBERS], z[NUMBERS];
    l3_scene result;
    memcpy(x, a, sizeof x), memcpy(y, b, sizeof y), memcpy(z, c, sizeof z);
    for (size_t i = 0; i < NUMBERS; i++) x[i] = held(x[i], lesser(y[i], z[i]), greater(y[i], z[i]));
    memcpy(&result, x, sizeof x);
    return result;
}

static void approach(l3_scene *steady, const l3_scene *goal, int32_t share) {
    int32_t x[NUMBERS], y[NUMBERS];
    memcpy(x, steady, sizeof x), memcpy(y, goal, sizeof y);
    for (size_t i = 0; i < NUMBERS; i++) x[i] = mixed(x[i], y[i], share);
    memcpy(steady, x, sizeof x);
}

static void drag(l3_scene *shown, const l3_scene *steady, const l3_scene *play) {
    int32_t x[NUMBERS], y[NUMBERS], z[NUMBERS];
    memcpy(x, shown, sizeof x), memcpy(y, steady, sizeof y), memcpy(z, play, sizeof z);
    for (size_t i = 0; i < NUMBERS; i++) x[i] = held(x[i], y[i] - z[i], y[i] + z[i]);
    memcpy(shown, x, sizeof x);
}

static void follow(l3_control *control, const l3_scene *seen) {
    l3_scene *steady = &control->steady;
    if (!control->frames) *steady = control->seen[0] = control->seen[1] = *seen;
    const l3_scene goal = median(seen, &control->seen[0], &control->seen[1]);
    control->seen[1] = control->seen[0], control->seen[0] = *seen;
    int32_t change = distance(goal.light, steady->light);
    for (int slot = 0; slot < L3_METERED; slot++)
        change = greater(change, distance(goal.strays[slot], steady->strays[slot]));
    const int32_t mireds = distance(goal.mired, steady->mired);
    const int is_changed = change > NEW_LIGHT_STOPS || mireds > NEW_LIGHT_MIREDS;
    control->since_change = !control->frames ? SLOW_FRAMES
                            : is_changed     ? 0
                                             : lesser(control->since_change + 1, SLOW_FRAMES);
    /* What clipping hid shows only once the sensor has followed, so a hurry lasts until all has arrived. */
    const int is_under_way =
        control->since_change < WARY_FRAMES &&
        (distance(goal.total, steady->total) > ARRIVED_STOPS || mireds > NEW_LIGHT_MIREDS / 6);
    if (is_changed || is_under_way) control->calm = 0;
    /* From then on it is the mean of the frames since, which leaves less noise than slowing down at once. */
    control->calm = control->frames ? lesser(control->calm + 1, SLOW_FRAMES) : SLOW_FRAMES / 2;
    approach(steady, &goal, lesser(L3_ONE / greater(control->calm - 1, 1), FAST));
    /* Clipping hides part of a rise in light at first, so darkening must hurry to arrive with the colour. */
    if (control->calm == 1 && goal.total < steady->total)
        steady->total = mixed(steady->total, goal.total, FAST / 3);
    /* What is shown has some play, so that the rest of the noise does not move it at all. */
    const l3_scene still = {0},
                   play = {
                       0, PLAY, PLAY, PLAY, 4 * PLAY, PLAY_MIREDS, {PLAY / 2, PLAY / 2, PLAY / 2, PLAY / 2}};
    drag(&control->shown, steady, control->frames && control->calm > 3 ? &play : &still);
}

static int is_grey(const l3_control *control, const l3_controls *controls) {
    return controls->night ? controls->night > 0 : control->is_night;
}

void l3_control_observe(l3_control *control, const l3_tuning *tuning, const l3_controls *controls,
                        const l3_zones *zones, l3_exposure taken) {
    if (zones->samples <= 0) return;
    const int32_t dark = dark_deviation(tuning, l3_noise_at(tuning, controls, taken));
    if (tuning->info.infrared >= 0) follow_night(control, tuning, l3_visible_share(tuning, zones, dark));

    l3_scene seen = control->steady;
    if (!control->frames) seen.mired = DAYLIGHT;
    /* While the sensor is on its way down from a blown frame, the few zones that are left mislead. */
    const int is_blown = control->frames && controls->longest.time_us > 0 &&
                         zones->clipped > zones->samples / 4 &&
                         control->seen[0].sensor < exposure_stops(taken) - STOPS(0.25);
    if (!is_blown && !is_grey(control, controls) && !control->doubt)
        l3_estimate_light(tuning, zones, dark, &seen);
    l3_white white;
    l3_white_of(tuning, controls, &seen, &white);
    l3_estimate_exposure(tuning, controls, zones, is_grey(control, controls) ? NULL : &white, taken, &seen);
    follow(control, &seen);
    control->frames = 1;

    memmove(control->requests + 1, control->requests, L3_MAX_SENSOR_DELAY * sizeof(l3_exposure));
    const l3_exposure none = {0, 0};
    control->requests[0] =
        controls->longest.time_us > 0 ? l3_split_exposure(controls, control->shown.sensor) : none;
}

/* What one of the model's results adds to each balanced channel. */
static void balanced_channels(const l3_tuning *tuning, const l3_white *white, const l3_parameters *p,
                              int32_t output, int32_t *channels) {
    const l3_tuning_info *n = &tuning->info;
    for (int32_t channel = 0; channel < n->channels; channel++)
        channels[channel] = tuning->to_channels[channel * n->outputs + output];
    if (n->balancing == L3_BALANCE_ONLY) return;
    for (int32_t channel = 0; channel < n->channels; channel++)
        channels[channel] =
            held((int64_t)channels[channel] * L3_ONE / p->gains[channel], -(1 << 29), 1 << 29);
    const int32_t infrared = n->infrared < 0 ? 0 : channels[n->infrared];
    for (int32_t channel = 0; channel < n->channels; channel++) {
        if (channel != n->infrared) channels[channel] -= scaled(infrared, tuning->leaks[channel]);
        channels[channel] = scaled(channels[channel], white->gains[channel]);
    }
}

static void set_matrix(const l3_tuning *tuning, const l3_controls *controls, const l3_white *white,
                       l3_parameters *p) {
    const l3_tuning_info *n = &tuning->info;
    const l3_between light = between(tuning->mireds, n->lights, white->mired);
    const int32_t *first = tuning->matrices + light.first * 3 * n->channels;
    const int32_t *second = tuning->matrices + light.second * 3 * n->channels;
    const int32_t saturation = L3_ONE + held(controls->saturation, -L3_ONE, 3 * L3_ONE);
    for (int32_t output = 0; output < n->outputs; output++) {
        int32_t channels[L3_MAX_CHANNELS], column[3], grey = 0;
        balanced_channels(tuning, white, p, output, channels);
        for (int row = 0; row < 3; row++) {
            int64_t sum = 0;
            for (int32_t channel = 0, at = row * n->channels; channel < n->channels; channel++, at++)
                sum += scaled(mixed(first[at], second[at], light.share), channels[channel]);
            column[row] = held(sum, -256 * L3_ONE, 256 * L3_ONE);
            grey += scaled(column[row], primary_luminance(row));
        }
        for (int row = 0; row < 3; row++)
            p->matrix[row * n->outputs + output] =
                mixed(mixed(grey, column[row], saturation), tuning->to_grey[output], p->night);
        if (n->infrared >= 0)
            p->infrared[output] = held((int64_t)tuning->to_infrared[output] * L3_ONE / p->gains[n->infrared],
                                       -256 * L3_ONE, 256 * L3_ONE);
    }
}

static void set_gains(const l3_tuning *tuning, const l3_white *white, l3_parameters *p) {
    const l3_tuning_info *n = &tuning->info;
    const int32_t share = n->balancing == L3_BALANCE_FIRST_AT_NIGHT ? p->night
                          : n->balancing != L3_BALANCE_AFTER        ? L3_ONE
                                                                    : 0;
    int32_t even = L3_ONE;
    for (int32_t channel = 0; channel < n->channels; channel++) {
        /* Every dye is clear to an infrared lamp, and at night each channel is to have its whole range. */
        p->neutral[channel] = mixed(white->neutral[channel], L3_ONE, n->infrared >= 0 ? p->night : 0);
        const int32_t gain =
            held((int64_t)tuning->model_neutral[channel] * L3_ONE / p->neutral[channel], 1, 256 * L3_ONE);
        p->gains[channel] = gain, even = lesser(even, gain);
    }
    /* A filter that removes infrared itself needs one gain on all channels, at which none of them clips. */
    if (n->balancing == L3_BALANCE_AFTER) even = L3_ONE;
    for (int32_t channel = 0; channel < n->channels; channel++)
        p->gains[channel] = mixed(even, p->gains[channel], share);
}

static int32_t exposure_gain(const l3_control *control, const l3_tuning *tuning, const l3_controls *controls,
                             int32_t exposed) {
    int32_t stops = held(controls->stops, STOPS(-16), STOPS(16));
    if (controls->exposure > 0) return held((int64_t)controls->exposure * gain_of(stops) >> 16, 1, 1 << 30);
    stops += tuning->info.stops;
    const int32_t gain = control->frames ? control->shown.total - exposed : 0;
    /* A gain under 1 would turn clipped highlights grey, so a sensor that follows does the darkening. */
    const int32_t least = controls->longest.time_us > 0 ? held(gain, -MOST_DIMMING, 0) : stops;
    return greater(gain_of(greater(gain + stops, least)), 1);
}

void l3_control_prepare(const l3_control *control, const l3_tuning *tuning, const l3_controls *controls,
                        l3_exposure taken, l3_parameters *p) {
    const l3_tuning_info *n = &tuning->info;
    const int32_t exposed = exposure_stops(taken);
    l3_scene scene = control->shown;
    if (!control->frames)
        scene.mired = DAYLIGHT, scene.peak = WHITE_STOPS - exposed, scene.middle = scene.peak - STOPS(2.5);
    l3_white white;
    l3_white_of(tuning, controls, &scene, &white);
    const l3_noise noise = l3_noise_at(tuning, controls, taken);

    memset(p, 0, sizeof *p);
    p->exposure = exposure_gain(control, tuning, controls, exposed);
    p->middle = value_of(scene.middle + exposed), p->peak = value_of(scene.peak + exposed);
    p->shot_noise = noise.shot, p->read_noise = noise.read;
    p->kelvin = MIRED(white.mired);
    p->night = controls->night ? (controls->night > 0) * L3_ONE : control->night;
    p->request = control->requests[0];
    p->pace = L3_ONE / (control->frames ? held(control->calm - 3, 1, 8) : 4);
    set_gains(tuning, &white, p);
    set_matrix(tuning, controls, &white, p);
    if (!n->shading_lights) return;
    const l3_between light = between(tuning->shading_mireds, n->shading_lights, white.mired);
    const int32_t pitch = n->shading_planes * n->shading_rows * n->shading_columns;
    p->shading[0] = tuning->shading + light.first * pitch,
    p->shading[1] = tuning->shading + light.second * pitch;
    p->shading_share = light.share;
}
