/* Local tone mapping: from the survey of a frame to a grid of gains.
 *
 * One curve fits the scene's range into the picture's, and gives most room to the tones that most of the
 * frame has. It is applied not to a pixel but to its base, the mean of the tones near it in both place and
 * level (Durand and Dorsey 2002, on the grid of Chen, Paris and Durand 2007). So detail keeps its contrast,
 * and since the two sides of a strong edge have different bases, it gets no halo.
 *
 * Tones are in stops with exposed white at 0. */
#include "l3_stages.h"

#define HALVES(count) ((count)*L3_STOP / 2)
#define PIVOT HALVES(-9)      /* the tone that keeps its exposure */
#define TOP HALVES(0)         /* where the scene's peak goes, for the shoulder to bend */
#define BOTTOM HALVES(-14)    /* and its darkest part that is clear of noise */
#define NOISE_TOP HALVES(-16) /* above which read noise is never lifted */
#define TOE_TOP HALVES(7) /* over the noise. What lies under that is mostly flare, and sinks toward black */
#define TOE_DEPTH HALVES(3)
#define VEIL HALVES(-16)    /* the glare of a lens, under the frame's mean */
#define MOST_VEIL HALVES(3) /* over the noise, so that no detail goes with it */
#define MOST_PEAK HALVES(4)
#define BLUE_LIFT (L3_ONE / 14) /* in full when a 400th of the frame is deep blue */
#define LEAST_SLOPE 8192
#define KNOTS 64 /* of the curve, a stop apart, with the pivot in the middle */

typedef struct {
    int32_t offset; /* from the survey's stops to tones */
    int32_t dark, peak, noise;
    int32_t curve[KNOTS + 1];
} plan;

/* The stops under which a histogram has all but `above` of its samples. */
static int32_t quantile(const uint16_t *histogram, int32_t above) {
    int32_t bin = L3_SURVEY_BINS - 1;
    for (; bin > 0 && histogram[bin] <= above; bin--) above -= histogram[bin];
    return (bin + 1) * (L3_STOP / 4) - (2 * above + 1) * (L3_STOP / 8) / l3_max(histogram[bin], above + 1);
}

/* The stops of the mean level. */
static int32_t mean_stops(const uint16_t *histogram, int32_t count) {
    int64_t sum = 0;
    for (int32_t bin = 0; bin < 28 * 4; bin++)
        sum += (int64_t)histogram[bin] * l3_power(bin * (L3_STOP / 4) + L3_STOP / 8);
    return l3_log((int32_t)(sum / count));
}

/* Up to a bin lower where samples pile up, so that a part which is clipped throughout lies above it. */
static int32_t top_of(const uint16_t *histogram, int32_t count) {
    const int32_t top = quantile(histogram, count / 1000), bin = l3_max(top / (L3_STOP / 4), 2);
    const int32_t below = l3_min(histogram[bin - 1], histogram[bin - 2]) + 1,
                  pile = l3_max(histogram[bin], histogram[bin - 1]);
    return top - l3_clamp((pile - below) * (L3_STOP / 4) / below, 0, L3_STOP / 4);
}

/* Slopes for `count` stops that sum to at most `room`. Each is in proportion to its claim, within bounds. */
static void share_out(const int32_t *claims, const int32_t *lengths, int32_t count, int32_t room,
                      int32_t *slopes) {
    for (int32_t bit = 1 << 24, scale = 0; bit; bit >>= 1) {
        int32_t sum = 0;
        for (int32_t k = 0; k < count; k++) {
            const int64_t slope = LEAST_SLOPE + ((int64_t)(scale | bit) * claims[k] >> 8);
            slopes[k] = slope < L3_ONE ? (int32_t)slope : L3_ONE, sum += l3_scaled(slopes[k], lengths[k], 16);
        }
        if (sum <= room) scale |= bit;
    }
}

/* One half of the curve, from the pivot up or down to `end`. Beyond that the gain stays as it is. */
static void draw_half(const l3_survey *v, plan *p, int32_t direction, int32_t end, int32_t room) {
    int32_t claims[KNOTS / 2], lengths[KNOTS / 2], slopes[KNOTS / 2];
    for (int32_t k = 0; k < KNOTS / 2; k++) {
        const int32_t middle = PIVOT + direction * (k * L3_STOP + L3_STOP / 2) - p->offset;
        int32_t near = 0;
        for (int32_t bin = l3_max((middle >> 14) - 8, 0); bin < l3_min((middle >> 14) + 9, L3_SURVEY_BINS);
             bin++) {
            const int32_t away = bin * (L3_STOP / 4) + L3_STOP / 8 - middle;
            near += v->histograms[0][bin] * (l3_max(2 * L3_STOP - l3_max(away, -away), 0) >> 10);
        }
        claims[k] = l3_power(l3_log(near * 64 / v->count + 16) / 2 + 4 * L3_STOP);
        lengths[k] = l3_clamp(direction * (end - PIVOT) - k * L3_STOP, 0, L3_STOP);
    }
    share_out(claims, lengths, KNOTS / 2, room, slopes);
    for (int32_t k = 0, *at = p->curve + KNOTS / 2; k < KNOTS / 2; k++, at += direction)
        at[direction] = *at - direction * l3_scaled(L3_ONE - slopes[k], lengths[k], 16);
}

static int32_t gain_for(const plan *p, int32_t tone) {
    const int32_t place = l3_clamp(tone - PIVOT + KNOTS / 2 * L3_STOP, 0, KNOTS * L3_STOP);
    return l3_between(p->curve, KNOTS + 1, 1, place);
}

/* The mean of a node's samples within three stops of these, or where it has few, nearer to these themselves.
 */
static int32_t base_of(const int32_t (*bins)[2], int32_t stops) {
    int64_t sum = 0, weights = 0, all = 0;
    for (int32_t bin = 0; bin < L3_TONE_BINS; bin++) all += bins[bin][0];
    for (int32_t bin = l3_max(stops / (2 * L3_STOP) - 2, 0); bin <= stops / (2 * L3_STOP) + 2; bin++) {
        if (bin >= L3_TONE_BINS || !bins[bin][0]) continue;
        const int32_t away = bin * 2 * L3_STOP + 16 * bins[bin][1] / bins[bin][0] * 128 + 1024 - stops;
        const int64_t weight = (int64_t)bins[bin][0] * l3_max(3 * L3_STOP - l3_max(away, -away), 0) / 1024;
        sum += weight * away, weights += weight;
    }
    return stops + (int32_t)(sum / (weights + 8 * all + 1));
}

/* Tones keep step with the exposure, or they would still be drifting when it has settled. */
static int32_t followed(const l3_camera *c, int32_t now, int32_t wanted) {
    const int32_t pace = c->look.frames ? l3_clamp(c->parameters.pace, 0, L3_ONE) : L3_ONE;
    return now + (int32_t)((int64_t)(wanted - now) * pace / L3_ONE);
}

/* More light is never darker: from one bin to the next, the gain falls by less than their distance. */
static void learn_node(l3_camera *c, const plan *p, int32_t down, int32_t across) {
    const int32_t strength = l3_clamp(c->settings.tone_map, 0, L3_ONE), step = 65536 / (L3_TONE_NODES - 1);
    const int32_t(*bins)[2] =
        (const int32_t(*)[2])c->survey.tones + down * L3_TONE_ROW + across * L3_TONE_BINS;
    const int32_t offset = p->offset + l3_log_shading(c, c->slots > 1, down * step, across * step);
    int16_t *gains = c->look.gains[down] + across * L3_TONE_BINS;
    for (int32_t bin = L3_TONE_BINS - 1, most = INT32_MAX; bin >= 0; bin--) {
        const int32_t tone = L3_TONE_FLOOR + bin * 2 * L3_STOP;
        const int32_t toe = l3_clamp((p->noise + TOE_TOP - tone) / 2, 0, TOE_DEPTH);
        const int32_t gain = l3_min(gain_for(p, base_of(bins, tone - offset) + offset) - toe, most);
        const int32_t wanted = l3_clamp(l3_scaled(gain, strength, 22), -15 * 1024, 15 * 1024);
        gains[bin] = (int16_t)(c->look.maps_tone ? followed(c, gains[bin], wanted) : wanted);
        most = gain + 2 * (L3_ONE - LEAST_SLOPE);
    }
}

/* The median of three frames, so that a lamp which passes in one leaves the shoulder as it is. */
static void follow_peak(l3_camera *c, int32_t peak) {
    int32_t *seen = c->look.peaks;
    if (!c->look.frames || c->parameters.pace >= L3_ONE) seen[0] = seen[1] = peak;
    c->look.peak =
        followed(c, c->look.peak, l3_clamp(peak, l3_min(seen[0], seen[1]), l3_max(seen[0], seen[1])));
    seen[1] = seen[0], seen[0] = peak;
}

void l3_learn_tones(l3_camera *c) {
    const l3_survey *v = &c->survey;
    const int32_t channels = v->is_linear ? 3 : c->slots;
    const int32_t exposure = c->look.log_gain - 24 * L3_STOP, maps = c->settings.tone_map > 0;
    plan p = {0, 0, -64 * L3_STOP, 0, {0}};
    int32_t grey = 0, veil = 0;
    if (!v->count) return;
    for (int32_t k = 0; k < channels; k++) {
        const int32_t neutral = v->is_linear ? 0 : c->look.log_neutrals[k];
        p.peak = l3_max(p.peak, top_of(v->histograms[1 + k], v->count) - neutral + exposure + v->brightening);
        grey += l3_power(neutral + 16 * L3_STOP) / channels;
    }
    if (c->look.limits) p.peak = l3_min(p.peak, c->look.log_gain);
    if (maps) {
        p.noise = l3_max(c->look.log_read, c->look.log_shot) + exposure;
        p.offset = exposure + v->brightening - (l3_log(grey) - 16 * L3_STOP);
        p.dark =
            l3_max(quantile(v->histograms[0], v->count - v->count / 50) + p.offset, p.noise + 2 * L3_STOP);
        const int32_t glare =
            l3_min(mean_stops(v->histograms[0], v->count) + p.offset + VEIL, p.noise + MOST_VEIL);
        veil = l3_scaled(l3_power(l3_clamp(glare - exposure, 0, 22 * L3_STOP)),
                         l3_min(c->settings.tone_map, L3_ONE), 16);
        /* Without that veil the noise lies on black, so an exposure that it held back may rise. */
        const int32_t lift = l3_max(l3_min(glare - p.noise, p.noise - NOISE_TOP + MOST_VEIL), 0);
        draw_half(v, &p, 1, p.peak, TOP - PIVOT - lift);
        draw_half(v, &p, -1, p.dark, l3_max(PIVOT - BOTTOM, PIVOT - p.dark - (NOISE_TOP - p.noise)));
        EACH (k, KNOTS + 1) p.curve[k] += lift;
        for (int32_t node = 0; node < L3_TONE_NODES * L3_TONE_NODES; node++)
            learn_node(c, &p, node / L3_TONE_NODES, node % L3_TONE_NODES);
        p.peak += l3_scaled(gain_for(&p, p.peak), l3_min(c->settings.tone_map, L3_ONE), 16);
    }
    const int32_t lift = l3_min(v->deep_blues * 400 / (1 + v->count / 64), 64) * (BLUE_LIFT / 64);
    c->look.blue_lift = followed(c, c->look.blue_lift, lift);
    c->look.veil = c->look.maps_tone && maps ? followed(c, c->look.veil, veil) : veil;
    c->look.maps_tone = maps;
    follow_peak(c, l3_clamp(p.peak, 0, MOST_PEAK));
}
