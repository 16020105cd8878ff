/* White balance. A colour is a point in stops whose channels sum to 0, and the tuned lights form a path.
 *
 * The estimate starts at the frame's mean, and moves to the nearest cluster of bright zones that lie close
 * to the path: those may be grey. It is a mean shift whose kernel narrows. */
#include "l3_steering.h"

#define NEAR_PATH STOPS(0.12) /* the distance from the path at which a zone counts a quarter */
#define WIDEST_KERNEL STOPS(1.2)
#define SHIFTS 8   /* each narrows the kernel by a quarter */
#define ANCHOR 256 /* the frame's mean counts as 1 in this many zones */
#define MOST_INFRARED                                                                                        \
    STOPS(4)         /* over the visible light, as far as the picture is scaled to make up for it            \
                      */
#define ZONE_UNIT 16 /* zones' colours are kept in 16 bits */

typedef struct {
    int32_t at[L3_METERED];
} colour;

static colour centred(colour c, int32_t count) {
    int32_t sum = 0;
    for (int slot = 0; slot < count; slot++) sum += c.at[slot];
    for (int slot = 0; slot < count; slot++) c.at[slot] -= sum / count;
    return c;
}

static colour tuned_colour(const l3_tuning *tuning, int32_t light) {
    const l3_tuning_info *n = &tuning->info;
    colour c = {{0}};
    for (int slot = 0; slot < n->colours; slot++)
        c.at[slot] = tuning->neutrals[light * n->channels + n->metered[slot]];
    return centred(c, n->colours);
}

/* The product of a - origin and b - origin. */
static int64_t product(colour a, colour b, colour origin) {
    int64_t sum = 0;
    for (int slot = 0; slot < L3_METERED; slot++)
        sum += (int64_t)(a.at[slot] - origin.at[slot]) * (b.at[slot] - origin.at[slot]);
    return sum;
}

/* The point of the path that is nearest to a colour. */
static colour nearest(const l3_tuning *tuning, colour c, int32_t *mired) {
    colour best = tuned_colour(tuning, 0), from = best;
    *mired = tuning->mireds[0];
    for (int32_t light = 1; light < tuning->info.lights; light++) {
        colour to = tuned_colour(tuning, light), point;
        int32_t share = held(product(c, to, from) / (product(to, to, from) / L3_ONE + 1), 0, L3_ONE);
        for (int slot = 0; slot < L3_METERED; slot++)
            point.at[slot] = mixed(from.at[slot], to.at[slot], share);
        if (product(point, point, c) < product(best, best, c))
            best = point, *mired = mixed(tuning->mireds[light - 1], tuning->mireds[light], share);
        from = to;
    }
    return best;
}

/* 1 / (1 + (distance / width)^2)^2 */
static int32_t kernel(colour a, colour b, int32_t width) {
    int64_t square = (int64_t)width * width;
    int32_t root = (int32_t)(square * L3_ONE / (square + product(a, a, b)));
    return scaled(root, root);
}

/* The zones that are bright enough to have a colour. */
typedef struct {
    int16_t colours[L3_ZONES][L3_METERED];
    int32_t weights[L3_ZONES];
    int64_t sums[L3_METERED]; /* of their levels */
} survey;

static int take_survey(const l3_tuning *tuning, const l3_zones *zones, int32_t dark, int32_t mired,
                       survey *s) {
    const int32_t count = tuning->info.colours;
    int32_t top = 0;
    for (int32_t zone = 0; zone < L3_ZONES; zone++) {
        int32_t levels[L3_METERED], least = L3_WHITE;
        colour c = {{0}};
        l3_zone_levels(tuning, zones, zone, mired, levels);
        for (int slot = 0; slot < count; slot++)
            least = lesser(least, levels[slot]), c.at[slot] = stops_of(levels[slot]);
        /* A zone fades in above the noise, so that none comes and goes. */
        int32_t trust = held(((int64_t)least - dark) * 256 / dark, 0, 256) * sound_samples(zones, zone) / 256;
        for (int slot = 0; slot < L3_METERED; slot++) s->sums[slot] += (int64_t)levels[slot] * trust;
        int32_t brightness = (c.at[0] + c.at[1] + c.at[2] + c.at[3]) / count;
        c = centred(c, count);
        for (int slot = 0; slot < L3_METERED; slot++)
            s->colours[zone][slot] = (int16_t)held(c.at[slot] / ZONE_UNIT, -32767, 32767);
        s->weights[zone] = trust ? 2 * brightness + stops_of(trust) : 0;
        top = greater(top, s->weights[zone]);
    }
    for (int32_t zone = 0; zone < L3_ZONES; zone++)
        if (s->weights[zone]) s->weights[zone] = gain_of(s->weights[zone] - top);
    return top > 0;
}

static colour zone_colour(const survey *s, int32_t zone) {
    colour c;
    for (int slot = 0; slot < L3_METERED; slot++) c.at[slot] = s->colours[zone][slot] * ZONE_UNIT;
    return c;
}

static colour grey_cluster(const l3_tuning *tuning, survey *s, colour mean) {
    const int32_t near_path = greater(NEAR_PATH, tuning->info.stray), follows_path = tuning->info.lights > 1;
    int64_t anchor = 0;
    int32_t mired;
    for (int32_t zone = 0; zone < L3_ZONES; zone++) {
        colour c = zone_colour(s, zone);
        anchor += s->weights[zone];
        s->weights[zone] = scaled(s->weights[zone], kernel(c, nearest(tuning, c, &mired), near_path));
    }
    anchor = anchor * L3_ONE / ANCHOR + 1;
    colour estimate = mean;
    for (int32_t shift = 0, width = WIDEST_KERNEL; shift < SHIFTS; shift++, width -= width / 4) {
        colour centre = follows_path ? nearest(tuning, estimate, &mired) : estimate;
        int64_t total = anchor, sums[L3_METERED] = {0};
        for (int32_t zone = 0; zone < L3_ZONES; zone++) {
            colour c = zone_colour(s, zone);
            int64_t weight = (int64_t)s->weights[zone] * kernel(c, centre, width);
            total += weight;
            for (int slot = 0; slot < L3_METERED; slot++)
                sums[slot] += weight * (c.at[slot] - centre.at[slot]);
        }
        for (int slot = 0; slot < L3_METERED; slot++)
            estimate.at[slot] = centre.at[slot] + (int32_t)(sums[slot] / total);
    }
    return estimate;
}

/* Sets the nearest light, and how far a colour strays from it, up to `most` stops. */
static void place(const l3_tuning *tuning, colour c, int32_t most, l3_scene *scene) {
    colour tuned = nearest(tuning, c, &scene->mired);
    int32_t share = lesser(gain_of(stops_of(most) - stops_of(product(c, c, tuned)) / 2), L3_ONE);
    for (int slot = 0; slot < tuning->info.colours; slot++)
        scene->strays[slot] = most ? scaled(c.at[slot] - tuned.at[slot], share) : 0;
}

static int32_t tuned_stops(const l3_tuning *tuning, int32_t channel, int32_t mired) {
    const l3_between light = between(tuning->mireds, tuning->info.lights, mired);
    const int32_t *stops = tuning->neutrals + channel, pitch = tuning->info.channels;
    return mixed(stops[light.first * pitch], stops[light.second * pitch], light.share);
}

void l3_estimate_light(const l3_tuning *tuning, const l3_zones *zones, int32_t dark, l3_scene *scene) {
    const l3_tuning_info *n = &tuning->info;
    survey s = {{{0}}, {0}, {0}};
    if (!take_survey(tuning, zones, dark, scene->mired, &s)) return;
    colour mean = {{0}};
    for (int slot = 0; slot < n->colours; slot++) mean.at[slot] = stops_of(s.sums[slot]);
    place(tuning, grey_cluster(tuning, &s, centred(mean, n->colours)), n->stray, scene);
    if (n->infrared < 0) return;
    /* Lamps of one colour differ in infrared, so that is measured against the visible light. */
    int32_t excess = 0;
    for (int slot = 0; slot < n->colours; slot++)
        excess += mean.at[slot] - tuned_stops(tuning, n->metered[slot], scene->mired);
    int32_t infrared = held(stops_of(s.sums[n->colours]) - excess / n->colours, STOPS(-6), MOST_INFRARED);
    scene->strays[n->colours] = infrared - tuned_stops(tuning, n->infrared, scene->mired);
}

/* The light that the user's gains stand for. It returns whether any are given. */
static int stated_light(const l3_tuning *tuning, const l3_controls *controls, l3_scene *scene) {
    const l3_tuning_info *n = &tuning->info;
    colour c = {{0}};
    for (int slot = 0; slot < n->colours; slot++) {
        if (controls->balance[n->metered[slot]] <= 0) return 0;
        c.at[slot] = -stops_of_gain(controls->balance[n->metered[slot]]);
    }
    place(tuning, centred(c, n->colours), STOPS(32), scene);
    return 1;
}

void l3_white_of(const l3_tuning *tuning, const l3_controls *controls, const l3_scene *scene,
                 l3_white *white) {
    const l3_tuning_info *n = &tuning->info;
    l3_scene light = {0};
    const int is_stated = stated_light(tuning, controls, &light);
    if (!is_stated && controls->kelvin > 0) light.mired = MIRED(held(controls->kelvin, 1000, 50000));
    else if (!is_stated) light = *scene;
    white->mired = light.mired;

    int32_t stops[L3_MAX_CHANNELS], top = 1;
    for (int32_t channel = 0; channel < n->channels; channel++)
        stops[channel] = tuned_stops(tuning, channel, light.mired);
    for (int slot = 0; slot < L3_METERED && n->metered[slot] >= 0; slot++)
        stops[n->metered[slot]] += light.strays[slot];
    const int32_t first = stops[n->metered[0]] + stops_of(controls->balance[n->metered[0]]);
    for (int32_t channel = 0; channel < n->channels; channel++)
        if (is_stated && controls->balance[channel] > 0 && channel != n->infrared)
            stops[channel] = first - stops_of(controls->balance[channel]);

    const int32_t infrared = n->infrared < 0 ? 0 : gain_of(stops[n->infrared]);
    for (int32_t channel = 0; channel < n->channels; channel++)
        white->neutral[channel] =
            (channel == n->infrared ? 0 : gain_of(stops[channel])) + scaled(infrared, tuning->leaks[channel]);
    for (int slot = 0; slot < L3_METERED && n->metered[slot] >= 0; slot++)
        top = greater(top, white->neutral[n->metered[slot]]);
    for (int32_t channel = 0; channel < n->channels; channel++) {
        white->neutral[channel] =
            held((int64_t)white->neutral[channel] * L3_ONE / top, L3_ONE / 256, 256 * L3_ONE);
        int32_t own = channel == n->infrared ? 0 : stops[channel];
        white->gains[channel] = gain_of(lesser(stops_of_gain(top) - own, STOPS(8)));
    }
}

int32_t l3_visible_share(const l3_tuning *tuning, const l3_zones *zones, int32_t dark) {
    const l3_tuning_info *n = &tuning->info;
    int64_t visible = 0, all = 0;
    for (int32_t zone = 0; zone < L3_ZONES; zone++) {
        int32_t levels[L3_METERED];
        int64_t own = 0, leaked = 0;
        if (l3_zone_levels(tuning, zones, zone, tuning->mireds[0], levels) < 2 * (int64_t)dark) continue;
        for (int slot = 0; slot < n->colours; slot++)
            own += levels[slot], leaked += scaled(levels[n->colours], tuning->leaks[n->metered[slot]]);
        /* Each zone has one vote, so a headlamp does not bring back the day. */
        visible += held(own * L3_ONE / (own + leaked > 0 ? own + leaked : 1), -L3_ONE, L3_ONE) *
                   (int64_t)sound_samples(zones, zone);
        all += sound_samples(zones, zone);
    }
    return all ? greater((int32_t)(visible / all), 0) : -1;
}
