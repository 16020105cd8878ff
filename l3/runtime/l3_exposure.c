/* Automatic exposure: of the picture, which takes its brightest 1% to white, and of the sensor. */
#include "l3_steering.h"

#define LIT_STOPS STOPS(2)          /* above the deviation in the dark, a sample is more than noise */
#define NOISE_STOPS STOPS(5)        /* under white, that deviation must stay */
#define BARE_NOISE_STOPS STOPS(3.5) /* and this much more where little but noise would be lifted */
#define SUBJECT_STOPS STOPS(3)      /* what is this far above all the rest begins to count as the subject */
#define GREY_STOPS STOPS(-2.474)    /* 18% */
#define SENSOR_TOP STOPS(-0.75)     /* where the sensor should have the brightest 1% */
#define SENSOR_MIDDLE STOPS(-4)     /* unless the scene's middle is then darker than this */
#define CLEAN_RATIO 32              /* and has less than this signal to noise */
#define FEW_SAMPLES (10 * L3_ZONES)
#define SAMPLE 256 /* ranks count in parts of a sample */

l3_noise l3_noise_at(const l3_tuning *tuning, const l3_controls *controls, l3_exposure taken) {
    l3_noise noise = {taken.gain > 0 ? taken.gain : tuning->noises[0].gain, controls->shot_noise,
                      controls->read_noise};
    if (noise.shot <= 0 && noise.read <= 0) {
        const l3_noise *low = tuning->noises, *high = low, *last = low + tuning->info.noises - 1;
        while (high < last && high->gain < noise.gain) low = high++;
        const int32_t inside = held(noise.gain, low->gain, high->gain);
        const int32_t share =
            low == high ? 0 : (int32_t)((int64_t)(inside - low->gain) * L3_ONE / (high->gain - low->gain));
        noise.shot = held((int64_t)mixed(low->shot, high->shot, share) * noise.gain / inside, 0, L3_WHITE);
        noise.read = held((int64_t)mixed(low->read, high->read, share) * noise.gain / inside, 0, L3_WHITE);
    }
    noise.shot = held(noise.shot, 0, L3_WHITE), noise.read = held(noise.read, 0, L3_WHITE);
    return noise;
}

/* The mean stops of the samples between two ranks from the top, none counting as under `least`. Unlike a
 * quantile, it does not depend on where the bins' edges fall in an even patch. */
static int32_t slice(const l3_zones *zones, int32_t from, int32_t to, int32_t least) {
    int64_t sum = 0;
    int32_t rank = 0;
    for (int32_t bin = L3_METER_BINS - 1; bin >= 0 && rank < to; bin--) {
        const int32_t count = zones->histogram[bin],
                      inside = lesser(rank + count * SAMPLE, to) - greater(rank, from);
        if (count && inside > 0)
            sum +=
                (int64_t)inside *
                greater(bin * BIN_STOPS + (int32_t)(zones->places[bin] * 256 / (uint32_t)count) + 128 - least,
                        0);
        rank += count * SAMPLE;
    }
    return least + (int32_t)(sum / greater(to - from, 1));
}

static int32_t samples_above(const l3_zones *zones, int32_t stops) {
    int32_t count = 0;
    for (int32_t bin = stops / BIN_STOPS; bin < L3_METER_BINS; bin++)
        count +=
            zones->histogram[bin] * lesser((bin + 1) * BIN_STOPS - stops, BIN_STOPS) / (BIN_STOPS / SAMPLE);
    return count;
}

/* The stops that shading, balance and the matrix add to the brightest zones, and to the mean one. */
typedef struct {
    int32_t top, middle;
} lifts;

/* A zone's highest primary in the picture, and its luminance. Without a `white` the picture is grey. */
static void shown(const l3_tuning *tuning, const l3_white *white, const int32_t levels[L3_METERED],
                  int32_t *top, int32_t *luminance) {
    const l3_tuning_info *n = &tuning->info;
    const l3_between light = between(tuning->mireds, n->lights, white ? white->mired : 0);
    const int32_t *first = tuning->matrices + light.first * 3 * n->channels;
    const int32_t *second = tuning->matrices + light.second * 3 * n->channels;
    *top = *luminance = 0;
    for (int row = 0; row < 3; row++) {
        int64_t sum = white ? 0 : (int64_t)levels[0] + (n->infrared >= 0 ? levels[n->colours] : 0);
        for (int slot = 0; white && slot < L3_METERED && n->metered[slot] >= 0; slot++) {
            const int32_t channel = n->metered[slot], at = row * n->channels + channel;
            const int32_t factor = n->is_previewed ? mixed(first[at], second[at], light.share)
                                                   : L3_ONE * (slot == row % n->colours);
            sum += scaled(scaled(levels[slot], white->gains[channel]), factor);
        }
        *top = greater(*top, held(sum, 0, 1 << 30));
        *luminance += scaled(held(sum, 0, 1 << 30), primary_luminance(row));
    }
}

/* A mean with weights of the fourth power, which follows the highest stops without jumps. */
static int32_t soft_top(const int32_t stops[L3_ZONES], const uint8_t counts[L3_ZONES]) {
    int32_t top = 0;
    int64_t sum = 0, total = 1;
    for (int32_t zone = 0; zone < L3_ZONES; zone++) top = greater(top, stops[zone]);
    for (int32_t zone = 0; zone < L3_ZONES; zone++) {
        const int64_t weight = (int64_t)gain_of(4 * (stops[zone] - top)) * counts[zone];
        sum += weight * (stops[zone] - top), total += weight;
    }
    return top + (int32_t)(sum / total);
}

/* In a small frame a zone is a few tiles, and removing infrared gives an edge a strong false colour.
 * This drops lines of such zones. */
static void erode(int32_t stops[L3_ZONES]) {
    for (int32_t zone = 0; zone < L3_ZONES; zone++) {
        const int32_t right = zone + ((zone + 1) % L3_ZONES_X != 0),
                      below = zone + L3_ZONES_X < L3_ZONES ? zone + L3_ZONES_X : zone;
        if (stops[right]) stops[zone] = lesser(stops[zone], stops[right]);
        if (stops[below]) stops[zone] = lesser(stops[zone], stops[below]);
    }
}

static lifts picture_over_sensor(const l3_tuning *tuning, const l3_zones *zones, const l3_white *white,
                                 int32_t mired, int32_t dark) {
    int32_t sensed[L3_ZONES], tops[L3_ZONES], count = 1;
    int64_t sum = 0;
    for (int32_t zone = 0; zone < L3_ZONES; zone++) {
        int32_t levels[L3_METERED], top, luminance;
        const int32_t level = l3_zone_levels(tuning, zones, zone, mired, levels);
        shown(tuning, white, levels, &top, &luminance);
        /* What is clipped comes out white. */
        top = mixed(top, level, zones->clipped_counts[zone] * L3_ONE / greater(zones->counts[zone], 1));
        sensed[zone] = stops_of(greater(level, dark)), tops[zone] = stops_of(greater(top, dark));
        if (!zones->counts[zone]) sensed[zone] = tops[zone] = 0;
        if (level <= dark) continue;
        sum += (int64_t)(stops_of(greater(luminance, level / 16)) - sensed[zone]) * zones->counts[zone];
        count += zones->counts[zone];
    }
    if (tuning->info.infrared >= 0 && zones->samples < FEW_SAMPLES) erode(tops), erode(sensed);
    return (lifts){soft_top(tops, zones->counts) - soft_top(sensed, zones->counts), (int32_t)(sum / count)};
}

/* The stops by which the sensor should change, given where it has the scene's bright parts and its middle. */
static int32_t sensor_change(const l3_zones *zones, l3_noise noise, int32_t bright, int32_t light) {
    /* Clipping hides how bright the scene is, so the step grows with it. The picture's gain hides an excess.
     */
    const int32_t leap =
        (int32_t)((int64_t)STOPS(4) * greater(zones->clipped - zones->samples / 100, 0) / zones->samples);
    const int32_t clean = stops_of(((int64_t)noise.shot * CLEAN_RATIO + noise.read) * CLEAN_RATIO);
    return greater(WHITE_STOPS + SENSOR_TOP - bright - leap,
                   lesser(WHITE_STOPS + SENSOR_MIDDLE, clean) - light);
}

void l3_estimate_exposure(const l3_tuning *tuning, const l3_controls *controls, const l3_zones *zones,
                          const l3_white *white, l3_exposure taken, l3_scene *scene) {
    const l3_noise noise = l3_noise_at(tuning, controls, taken);
    const int32_t dark = dark_deviation(tuning, noise), least = stops_of(dark) + LIT_STOPS;
    const int32_t lit = samples_above(zones, least), all = zones->samples * SAMPLE,
                  exposed = exposure_stops(taken);

    const int32_t skipped = lesser(greater(lit / 125, SAMPLE), lit / 2);
    int32_t bright = slice(zones, skipped, skipped + greater(lit / 200, SAMPLE), least);
    const int32_t peak =
        greater(slice(zones, greater(lit / 2000, 2 * SAMPLE), greater(lit / 700, 4 * SAMPLE), least), bright);
    const int32_t light = slice(zones, lit / 4, lit - lit / 4, least), middle = slice(zones, 0, lit, least);
    /* A small thing far above the rest is the subject, unless it is clipped already: then it is a lamp. */
    const int32_t subject =
        held((peak - bright - SUBJECT_STOPS) / 2, 0, L3_ONE) * greater(4 - zones->clipped, 0) / 4;
    bright = mixed(bright, peak, subject);

    const lifts lift = picture_over_sensor(tuning, zones, white, scene->mired, dark);
    /* Noise may rise further behind a clear subject than where there is nothing else to see. */
    const int32_t most = WHITE_STOPS - stops_of(dark) - NOISE_STOPS;
    const int32_t faint = held((stops_of(dark) + NOISE_STOPS - bright) / 3, 0, L3_ONE);
    const int32_t bare = held((int64_t)4 * L3_ONE * (all - lit) / all, 0, L3_ONE);
    int32_t gain = lesser(WHITE_STOPS - bright - lift.top, most - scaled(BARE_NOISE_STOPS, faint));
    if (controls->tone_map)
        gain = greater(gain, lesser(WHITE_STOPS + GREY_STOPS - middle - lift.middle,
                                    most - scaled(BARE_NOISE_STOPS, greater(faint, bare))));
    gain = held(gain, 0, STOPS(14));

    scene->light = light - exposed, scene->middle = middle + lift.middle - exposed,
    scene->peak = peak + lift.top - exposed;
    scene->total = exposed + gain, scene->sensor = exposed;
    if (controls->longest.time_us <= 0) return;
    const int32_t darker = held((int64_t)controls->stops + tuning->info.stops, STOPS(-16), 0);
    const int32_t wanted =
        exposed + sensor_change(zones, noise, bright + greater(lift.top, 0), light) + darker;
    scene->sensor = held(wanted, exposure_stops(controls->shortest), exposure_stops(controls->longest));
    /* Until a late sensor has come down, a picture with only a few clipped parts is dimmed for it. */
    const int32_t few = greater(L3_ONE - (int32_t)((int64_t)4 * L3_ONE * zones->clipped / zones->samples), 0);
    const int32_t excess =
        held((int64_t)exposed - scene->sensor + darker + SENSOR_TOP, 0, scaled(MOST_DIMMING, few));
    scene->total = greater(scene->total - greater(excess - gain, 0), scene->sensor - darker);
}

/* Time comes first, since gain adds no light. */
l3_exposure l3_split_exposure(const l3_controls *controls, int32_t stops) {
    const l3_exposure shortest = controls->shortest, longest = controls->longest;
    const int32_t least_gain = shortest.gain > 0 ? shortest.gain : L3_ONE;
    l3_exposure exposure;
    exposure.time_us =
        held(value_of(stops - stops_of_gain(least_gain)), greater(shortest.time_us, 1), longest.time_us);
    const int32_t flickers =
        controls->mains_hz > 0
            ? (int32_t)(((int64_t)exposure.time_us + 1) * lesser(controls->mains_hz, 1000) / 500000)
            : 0;
    if (flickers)
        exposure.time_us =
            held((int64_t)flickers * 500000 / lesser(controls->mains_hz, 1000), 1, longest.time_us);
    exposure.gain =
        held(gain_of(stops - stops_of(exposure.time_us)), least_gain, greater(longest.gain, least_gain));
    return exposure;
}
