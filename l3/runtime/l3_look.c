/* What the stages take from a frame's parameters and the settings: noise, headroom and the curves. */
#include "l3_stages.h"

#define FINE (1 << 30)

/* A light of 20 bits as sRGB of 16 + 8. Its power of 5/12 is found by bisection: root^12 = light^5 where
 * (root^2 / light)^5 * root^2 = 1. */
static int32_t srgb_of(int32_t light) {
    if (light < 3283) return (int32_t)((int64_t)light * 1292 * 65535 / 100 >> 12);
    int64_t low = FINE / 16, high = FINE + FINE / 16;
    while (high - low > 16) {
        const int64_t root = (low + high) / 2, square = root * root / FINE, ratio = (square << 16) / light;
        const int64_t twice = ratio < 3 << 26 ? ratio * ratio >> 26 : 0;
        if (!twice || ((twice * twice >> 26) * ratio >> 26) * (square >> 4) > (int64_t)1 << 52) high = root;
        else low = root;
    }
    return (int32_t)((low * 1055 - (int64_t)55 * FINE) / 1000 * 65535 >> 22);
}

static int32_t encoded(const l3_camera *c, int32_t light) {
    const int32_t srgb = l3_min(srgb_of(light), 65535 << 8), place = srgb + (srgb >> 16);
    const uint16_t *own = c->tuning.curve && l3_runs(c, L3_CURVE) ? c->tuning.curve + (place >> 16) : NULL;
    return own ? own[0] + l3_scaled(own[1] - own[0], place & 65535, 16) +
                     (own[1] > own[0] && srgb == 65535 << 8)
               : (srgb + 128) >> 8;
}

static int32_t knot(int32_t value, int32_t step) {
    return value | (int32_t)((uint32_t)l3_clamp(step, INT16_MIN, INT16_MAX) << 16);
}

void l3_set_curve(l3_camera *c) {
    for (int32_t k = 0, value = encoded(c, 0); k < 256; k++) {
        const int32_t place = l3_rough_power(L3_CURVE_BITS * L3_STOP + (k + 1) * 2048) - (1 << L3_CURVE_BITS);
        const int32_t next = encoded(c, (place * 256 + 127) / 255);
        c->look.curve[k] = knot(value, next - value);
        value = next;
    }
}

/* Reinhard's curve (2002, equation 4) above the knee: it leaves with a slope of 1, and takes the peak to
 * white. */
static int32_t bent(int32_t above, int32_t peak) {
    const int64_t room = (1 << L3_LIT_BITS) - L3_KNEE, top = peak - L3_KNEE;
    if (above >= top) return (int32_t)(room / 4);
    return (int32_t)(above * (room + above * room / top * room / top) / (room + above) / 4);
}

void l3_set_shoulder(l3_look *look) {
    const int32_t peak = l3_power(look->peak + L3_LIT_BITS * L3_STOP);
    for (int32_t k = 0, value = 0; k < (int32_t)(sizeof look->shoulder / sizeof *look->shoulder); k++) {
        const int32_t above =
            l3_rough_power(L3_SHOULDER_BITS * L3_STOP + (k + 1) * 8192) - (1 << L3_SHOULDER_BITS);
        const int32_t next = bent(above, peak);
        look->shoulder[k] = knot(value, next - value);
        value = next;
    }
}

static void set_noise(l3_camera *c) {
    l3_look *look = &c->look;
    const int32_t shot = l3_max(c->parameters.shot_noise, 0), read = l3_max(c->parameters.read_noise, 0);
    const int32_t denoise = l3_clamp(c->settings.denoise, 0, 10 * L3_ONE);
    const int64_t weakened = (int64_t)l3_min(shot, L3_WHITE) * denoise >> 8;
    look->shot_noise = (uint32_t)l3_min((int32_t)((weakened * denoise + (1 << 23)) >> 24), L3_WHITE);
    look->read_noise = (uint32_t)l3_clamp(l3_scaled(l3_min(read, L3_WHITE), denoise, 16), 1, L3_WHITE);
    /* The variance is shot * (level + knee). No frame is quieter than its rounding. */
    look->log_read = l3_log(l3_clamp(read, L3_WHITE / 2 / l3_span(c), L3_WHITE));
    look->log_shot = l3_max(l3_log(l3_min(shot, L3_WHITE)), 2 * look->log_read - 26 * L3_STOP);
    look->noise_knee = l3_power(2 * look->log_read - look->log_shot);
}

/* A grey that clips every channel lies furthest above white, and a tinted highlight a little further. */
static void set_headroom(l3_camera *c) {
    int32_t top = 0;
    for (int32_t k = 0; k < c->slots; k++) {
        const int32_t channel = l3_channel_in(c, k);
        c->look.log_neutrals[k] =
            l3_log(l3_clamp(c->parameters.neutral[channel], L3_ONE / 64, 16 * L3_ONE)) - 16 * L3_STOP;
        top = l3_max(top, l3_log(c->tuning.ceilings[channel]) - 24 * L3_STOP - c->look.log_neutrals[k]);
    }
    c->look.headroom = top < L3_STOP / 16 ? 0 : l3_min((top + L3_STOP / 4) / L3_STOP + 1, 4);
    c->look.limits = l3_runs(c, L3_HIGHLIGHTS) ? c->table && !l3_is_wide(c->table) : l3_runs(c, L3_COLOUR);
}

void l3_set_look(l3_camera *c) {
    l3_look *look = &c->look;
    const int32_t changed = look->skip ^ c->settings.skip;
    look->skip = c->settings.skip;
    if (changed & L3_CURVE) l3_set_curve(c);
    look->sharpen = l3_clamp(c->settings.sharpen >> 4, 0, 4 * 4096);
    look->log_gain = l3_log(c->parameters.exposure) - 16 * L3_STOP;
    set_noise(c), set_headroom(c);
    l3_learn_tints(c), l3_learn_tones(c);
    l3_set_shoulder(look);
    look->frames = c->survey.count || look->frames;
}
